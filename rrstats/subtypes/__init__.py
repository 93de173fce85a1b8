"""Case-control studies of a disease whose subtypes are defined by several characteristics."""
