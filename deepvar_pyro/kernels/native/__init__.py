"""All that leans on LLVM or on numba's internals. It only adds speed: see kernels/primitives.py."""
