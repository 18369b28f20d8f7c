"""A rank's rows brought into memory, by row blocks or in time order, with their weights and masks."""
