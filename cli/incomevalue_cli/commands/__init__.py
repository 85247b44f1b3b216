"""Each command parses, calls and prints. `main` loads only the one that is asked for."""
