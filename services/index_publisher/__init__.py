"""Works out the indices, and is the only writer of the public streams."""
