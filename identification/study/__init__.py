"""Going back over a record: its releases, their saved fits, and fits made another way."""
