"""Fixed-width records, and the COBOL copybooks that describe them."""
