"""income-valuator values batches of contracts. It keeps no state, so any number can run."""
