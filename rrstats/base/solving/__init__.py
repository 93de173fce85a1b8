"""Search for a maximum. Nothing here knows of models, names or units."""
