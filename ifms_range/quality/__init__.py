"""Every doubt about a pass, with its threshold, its flag and its remedy; and the verdict."""
