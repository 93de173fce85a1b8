"""The parts of a saved record."""
