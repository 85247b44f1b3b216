"""Each public function checks its arguments, and calls the same code as the command that does its job."""
