"""XDMF: an XML file that describes grids and their fields, whose values lie in HDF5 or binary files."""
