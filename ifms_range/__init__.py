"""Calibrated Level 2 ranges from ESA IFMS Level 1a ranging.

The names in `__all__` are the public API (docs/python.md). Every module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ifms_range.errors import IfmsRangeError, InputError, OptionsError, OutputError
from ifms_range.version import VERSION as __version__

if TYPE_CHECKING:
    from ifms_range.api import process, read_level1a, read_level2, summary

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


def __getattr__(name: str) -> object:
    """Load the functions at their first use: they need astropy, and the command does not."""
    if name in __all__:
        return getattr(import_module("ifms_range.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
