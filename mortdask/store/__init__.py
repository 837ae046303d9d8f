"""The zarr store: its files, its layout, and what is finished in it."""
