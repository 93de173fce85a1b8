"""From the caller's frame and formula to checked arrays."""
