"""Serial Numba kernels over plain arrays. Callers check indices and supply the threads."""
