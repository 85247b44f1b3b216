"""Compiles the loops that need speed. This is the only package that uses numba or LLVM."""
