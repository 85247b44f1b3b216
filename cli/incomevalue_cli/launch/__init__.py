"""This package runs the system on one machine: the embedded Redis, and a process for each service."""
