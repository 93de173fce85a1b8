"""Priors, the sampler, and results that are draws."""
