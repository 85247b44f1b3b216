"""The services talk through this package: it has the events, their streams, and the one reliable consumer."""
