"""Events, stream names and the one reliable consumer."""
