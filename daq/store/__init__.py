"""Records on disk, in zarr."""
