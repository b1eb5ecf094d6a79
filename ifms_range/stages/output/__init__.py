"""M_OUTPUT: the tables, labels, log and extras of a pass."""
