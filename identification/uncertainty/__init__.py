"""What the data fix, and how well."""
