"""Likelihoods in working units, their maxima, and their covariances."""
