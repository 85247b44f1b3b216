"""index-publisher calculates the indices, and owns all that is published. Only it writes the public streams."""
