"""`compare`: two Level 2 tables, row by row, and why they differ. Start at compare.py."""
