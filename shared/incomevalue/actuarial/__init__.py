"""Defines mortality, curves and contracts, and values the contracts. Nothing here reads a file or uses Redis.

To follow a valuation, start at projection.py, which states the formula. valuation.py is the way in for callers.
"""
