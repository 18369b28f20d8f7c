"""Text tables: a file for each step, or one table with a row for each time. `file.py` opens them."""
