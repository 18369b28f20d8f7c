"""The result, its file, exports and plots."""
