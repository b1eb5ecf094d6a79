"""Index, rank and load SPICE kernels, and compute states and light times from them."""
