"""Randomized response: answers scrambled by a device whose probabilities are known."""
