"""What an input means: which fields it has, which axis is time, and in which order the snapshots come."""
