"""Files going out: a valued book's, with or without a server, and acknowledgements."""
