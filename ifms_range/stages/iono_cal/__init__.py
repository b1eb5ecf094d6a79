"""M_IONO_CAL: the delay of the plasma on each leg."""
