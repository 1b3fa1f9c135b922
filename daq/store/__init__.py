"""The zarr record on disk. Its format is described in docs/reference/records.md."""
