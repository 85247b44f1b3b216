"""This package words, draws and writes reports, statements and charts."""
