"""From the caller's frame and formula to a `Sample`."""
