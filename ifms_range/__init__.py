"""Calibrated Level 2 ranges from ESA IFMS Level 1a ranging.

The names in `__all__` are the public API (docs/python.md). Every module is private.
"""

from ifms_range.api import process, read_level1a, read_level2, summary
from ifms_range.errors import IfmsRangeError, InputError, OptionsError, OutputError
from ifms_range.version import VERSION as __version__

__all__ = [
    "IfmsRangeError",
    "InputError",
    "OptionsError",
    "OutputError",
    "__version__",
    "process",
    "read_level1a",
    "read_level2",
    "summary",
]
