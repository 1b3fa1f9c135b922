"""From an open instrument to a record on disk, with the releases found on the way."""
