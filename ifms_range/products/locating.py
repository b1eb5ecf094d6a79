"""From one file of a product to its others, without the options: in an output folder, in a
volume, or wherever a user has copied them."""

import os
from pathlib import Path

from ifms_range.products import layout
from ifms_range.products.record import ProductFile


def log_of(stem: str) -> str | None:
    """The log of a ranging table, given by its path without its ending."""
    places = [f"{stem}.LOG", f"{stem}.log"]
    if root := layout.archive_root(stem):
        name = os.path.basename(stem)
        places += [os.path.join(folder, f"{name}.LOG") for folder in log_folders(root)]
    return next(filter(os.path.isfile, places), None)


def log_folders(root: str) -> list[str]:
    return sorted(map(str, Path(root).glob(layout.logs_folder("*"))))


def path_of(file: ProductFile, log_path: str) -> str:
    """Where a file that a log lists is; or, if it is missing, where it should be."""
    folder = os.path.dirname(log_path)
    places = [os.path.join(folder, n) for n in (file.name, layout.name_in_a_volume(file.name))]
    if root := layout.archive_root(log_path):
        in_volume = layout.places_in_a_volume(file.name, file.is_shared)
        in_layout = f"{layout.CALIBRATION if file.is_shared else layout.RANGING}/{file.name}"
        places = [*(os.path.join(root, place) for place in (*in_volume, in_layout)), *places]
    places += [os.path.join(os.path.dirname(p), os.path.basename(p).lower()) for p in places]
    return next(filter(os.path.isfile, places), places[0])
