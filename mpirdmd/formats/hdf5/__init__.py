"""HDF5 files, with their virtual and external datasets."""
