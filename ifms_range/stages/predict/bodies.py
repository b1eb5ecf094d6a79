"""The two ends of the geometry that the options choose: the station's place, and the target."""

import os

import numpy as np
import spiceypy
from spiceypy.utils.exceptions import NotFoundError

from ifms_range.arrays import Floats
from ifms_range.catalogue import Catalogue, Station, Target
from ifms_range.errors import CoverageError, InputError, OptionsError
from ifms_range.physics.constants import EARTH
from ifms_range.physics.geometry import Site, plate_motion_m
from ifms_range.stages.journal import Journal
from ifms_range.stages.predict.coverage import Coverage

_APART_M = 2.0
# A station's coordinates are ITRF's, whichever of these its kernel calls the frame.
_FIXED_FRAMES = {10081: "EARTH_FIXED", 10013: "IAU_EARTH"}


def find_target(name: str, catalogue: Catalogue) -> Target:
    """From the catalogue, or else any body that SPICE knows by name or number."""
    if target := catalogue.target(name):
        naif_id = target.naif_id
    else:
        try:
            naif_id = spiceypy.bods2c(name)
        except NotFoundError:
            remedy = f"Use a NAIF name or number, or one of {', '.join(catalogue.targets)}."
            raise OptionsError(f"predict.target: {name!r} is not a known body", remedy) from None
        target = catalogue.target(str(naif_id)) or Target(naif_id=naif_id, label_name=name)
    if spiceypy.bodfnd(naif_id, "RADII"):
        radius_km = float(max(spiceypy.gdpool(f"BODY{naif_id}_RADII", 0, 3)))
        return target.model_copy(update={"radius_km": radius_km})
    return target


def find_site(
    station: Station, choice: str, coverage: Coverage, time_s: float, journal: Journal
) -> tuple[Site, Floats]:
    """The station's position, and the plate motion to add. A kernel's is taken as it stands."""
    motion_m = np.zeros(3)
    if station.velocity_mm_per_year and station.epoch:
        motion_m = plate_motion_m(station.velocity_mm_per_year, station.epoch, time_s)
    from_kernel = None if choice == "catalogue" else _from_kernels(station, coverage)
    if from_kernel and choice != "catalogue":
        position_m, origin = from_kernel
        apart_m = (
            float(np.linalg.norm(position_m - motion_m - station.position_m))
            if station.position_m
            else 0.0
        )
        if apart_m > _APART_M:
            journal.warn(
                f"{origin} puts {station.name} {apart_m:.1f} m from the catalogue's"
                " position for this"
                " date. The kernel's is used; predict.station_position chooses."
            )
        motion_m = np.zeros(3)
    elif station.position_m and choice != "kernels":
        position_m, origin, apart_m = (
            np.array(station.position_m),
            f"the catalogue: {station.position_source}",
            0.0,
        )
        moved = "{:.3f} {:.3f} {:.3f} m".format(*motion_m)
        velocity = f"{station.velocity_mm_per_year} mm/year since {station.epoch}"
        journal.constants.append(
            ("PLATE MOTION", moved, velocity if motion_m.any() else "no velocity is known")
        )
    else:
        remedy = (
            "Add the station's SPK, or let predict.station_position take the catalogue's position."
        )
        raise CoverageError(
            f"the kernels do not hold the station {station.name} ({station.naif_id})", remedy
        )
    if station.position_warning and apart_m <= _APART_M:
        journal.warn(f"The position of {station.name} is in doubt: {station.position_warning}.")
    journal.constants.append(
        ("STATION POSITION (ITRF)", "{:.3f} {:.3f} {:.3f} m".format(*position_m), origin)
    )
    return Site.at(position_m), motion_m


def _from_kernels(station: Station, coverage: Coverage) -> tuple[Floats, str] | None:
    pieces = coverage.pieces(("spk", station.naif_id)) if station.naif_id is not None else []
    if not pieces:
        return None
    piece = pieces[-1]
    frame = _FIXED_FRAMES.get(piece.segment.frame, "ITRF93")
    et_s = (piece.start_s + piece.end_s) / 2
    position_m = 1000 * np.array(spiceypy.spkgps(station.naif_id, et_s, frame, EARTH)[0])
    if not 6.35e6 < np.linalg.norm(position_m) < 6.39e6:
        cause = f"body {station.naif_id} is not on the Earth's surface, so it is not {station.name}"
        raise InputError(cause, "Check the station's naif_id.", piece.segment.path)
    return position_m, os.path.basename(piece.segment.path)
