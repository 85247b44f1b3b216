"""index-publisher calculates the indices, and sends them and the fits to the gateway to publish."""
