"""Results on disk: HDF5, partial files and exports."""
