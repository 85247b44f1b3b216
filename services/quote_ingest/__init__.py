"""quote-ingest stores every quote, yield and supplied curve, and says which dates a submission changes."""
