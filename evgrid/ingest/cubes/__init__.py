"""Gridded records in NetCDF or Zarr, which are read a piece at a time and never held whole."""
