"""From a `Sample` to a `Specification`: parameters, links and likelihoods."""
