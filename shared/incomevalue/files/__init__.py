"""Reads people's files into typed frames, and writes results to files."""
