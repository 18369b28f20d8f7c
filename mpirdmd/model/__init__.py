"""The values that pass between the folders: settings, times, fields and the small matrix."""
