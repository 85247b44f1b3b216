"""Reports, statements and charts, and their wording."""
