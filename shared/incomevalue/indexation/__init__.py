"""The cost of inflation protection: formulas, regimes of inflation, and prices. No I/O."""
