"""M_READ_INPUT_DATA: the valid samples of a pass, its calibration runs and its gain."""
