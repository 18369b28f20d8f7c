"""Files and arrays as row blocks, with their masks, weights and times."""
