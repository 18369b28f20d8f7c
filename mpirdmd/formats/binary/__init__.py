"""Arrays that lie in a file as plain bytes, which several formats have."""
