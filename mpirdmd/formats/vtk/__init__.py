"""VTK's files and series."""
