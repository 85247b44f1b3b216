"""What the commands make for people to read: workbooks, pages and charts."""
