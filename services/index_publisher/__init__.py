"""Works out the indices, and hands them and the fits to the gateway to publish."""
