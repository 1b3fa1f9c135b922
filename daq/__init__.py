"""From an instrument or a file to a record and its releases."""
