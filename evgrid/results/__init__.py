"""The result folder: the Zarr store, GeoTIFFs, tables, pictures and queries."""
