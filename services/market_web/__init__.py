"""market-web serves the HTTP feed and the market page. It only reads the public streams, so any number can run."""
