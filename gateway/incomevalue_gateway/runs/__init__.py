"""This package values books: it orders runs, gives each its curve, sends its batches, and checks what comes back."""
