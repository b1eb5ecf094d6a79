"""Bounds on the inputs, far above real use. docs/inputs.md compares each with real files."""

TEXT_BYTES = 128 * 2**20  # on disk, and again after decompression
KERNEL_BYTES = 2 * 2**30  # of one that is downloaded
PRODUCT_BYTES = 256 * 2**20  # the table of the longest pass
LINE_CHARACTERS = 10_000
LINES = 4_000_000
SAMPLES_PER_PASS = 1_000_000
MAP_VALUES = 20_000_000
OPTIONS_BYTES = 2**20
PATH_DEPTH = 100  # of a path in the options
YAML_DEPTH = 16
YAML_VALUES = 50_000  # counted with every alias expanded
FORECAST_DAYS = 30  # from the nearest maps, as in Annex B of MEX-MRS-IGM-DS-3036
RAYS = 2_000_000
