"""Tables of quotes, as people publish them."""
