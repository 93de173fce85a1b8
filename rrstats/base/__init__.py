"""What every model shares. Nothing here is public, except through `rrstats` itself."""
