"""Settings that the command makes before it loads the libraries. The user's own values stay."""

import os
from importlib.util import find_spec
from pathlib import Path


def prepare() -> None:
    # The matrices are small, and a batch already has a process on each core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Looking through every installed package for a plugin of pydantic's would find none of ours.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    # SpiceyPy would run a compiler and a linker, twice, to look for another SPICE than its own.
    # That takes 5 % of a short run, and would prefer a library in the working folder.
    if library := _spiceypys_own_library():
        os.environ.setdefault("CSPICE_SHARED_LIB", str(library))


def _spiceypys_own_library() -> Path | None:
    """Its wheels bring one. Conda's build has none, and finds the system's."""
    package = find_spec("spiceypy")
    if package is None or package.origin is None:
        return None
    return next(Path(package.origin).parent.glob("utils/libcspice.*"), None)
