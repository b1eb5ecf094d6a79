"""M_PREDICT: the two-way light time, and the geometry of each leg."""
