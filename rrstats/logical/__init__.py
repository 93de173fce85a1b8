"""Outcomes defined by a rule from yes/no components, some of which are missing."""
