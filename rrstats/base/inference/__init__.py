"""From a maximum, or from draws, to estimates with errors and intervals."""
