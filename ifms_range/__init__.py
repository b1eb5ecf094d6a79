"""Calibrated Level 2 ranges from ESA IFMS Level 1a ranging.

The names in `__all__` are the public API (docs/python.md). Every module is private.
"""

from typing import TYPE_CHECKING, Any

from ifms_range.errors import IfmsRangeError, InputError, OptionsError, OutputError
from ifms_range.version import VERSION as __version__

if TYPE_CHECKING:
    from ifms_range.api import process, read_level1a, read_level2

__all__ = [
    "IfmsRangeError",
    "InputError",
    "OptionsError",
    "OutputError",
    "__version__",
    "process",
    "read_level1a",
    "read_level2",
]


def __getattr__(name: str) -> Any:
    """The functions load astropy, which the command line must not wait for."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ifms_range import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return __all__
