"""SPICE: loading kernels, what they cover and the states they give. It chooses nothing."""
