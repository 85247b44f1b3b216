"""The compiler for the loops that need speed. It is the only package that uses numba or LLVM."""
