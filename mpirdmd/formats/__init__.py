"""The file formats. Each describes its arrays, attributes and mesh, and reads boxes of their values.

A format is a module whose `load(path)` returns a Container. The Container lists Variables, and each Variable has a
Store that reads its values. `detect` chooses the module for a file.
"""
