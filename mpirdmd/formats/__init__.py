"""The file formats. Each describes its arrays, attributes and mesh, and reads boxes of their values."""
