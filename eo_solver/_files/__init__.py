"""Paths, locks, and the reading and writing of HDF5 files."""
