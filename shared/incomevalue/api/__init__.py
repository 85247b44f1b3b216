"""The public functions. Each checks its arguments and calls the same code as the command that does its job."""
