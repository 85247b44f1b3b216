"""Prices inflation protection: it has the formulas, the regimes of inflation and the costs. It does no I/O."""
