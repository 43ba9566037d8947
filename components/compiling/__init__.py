"""How kernels are compiled, cached and shared between processes."""
