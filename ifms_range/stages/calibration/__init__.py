"""M_CALIBRATION: the delays of the equipment, the transponder, the antenna and the troposphere."""
