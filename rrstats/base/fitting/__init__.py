"""From a `Specification` to a `FitState` or a `PosteriorState`."""
