"""Files coming in: the inbox, feeds and market files."""
