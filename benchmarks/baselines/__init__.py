"""Fits in vectorised NumPy, to time the kernels against. They check nothing and guard nothing."""
