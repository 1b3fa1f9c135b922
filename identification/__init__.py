"""From a release to an identified structure."""
