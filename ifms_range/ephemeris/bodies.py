"""The two ends of the geometry that the options choose: the station's place, and the target."""

import os
from dataclasses import dataclass
from itertools import product

import numpy as np
import spiceypy
from spiceypy.utils.exceptions import NotFoundError

from ifms_range.arrays import Floats, Mask
from ifms_range.diagnostics import Journal
from ifms_range.ephemeris.coverage import Coverage
from ifms_range.errors import CoverageError, InputError, OptionsError
from ifms_range.options.catalogue import Catalogue, Station, Target
from ifms_range.physics.constants import EARTH
from ifms_range.physics.geometry import Plate, Site, length

# A station's coordinates are ITRF's, whichever of these its kernel calls the frame.
_FIXED_FRAMES = {10081: "EARTH_FIXED", 10013: "IAU_EARTH"}


@dataclass(frozen=True)
class Place:
    """Where the station is taken to be."""

    site: Site
    plate: Plate
    origin: str
    from_catalogue_m: float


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
    shape: dict[str, object] = {}
    if spiceypy.bodfnd(naif_id, "RADII"):
        radii_km = spiceypy.gdpool(f"BODY{naif_id}_RADII", 0, 3).tolist()
        shape = {"radius_km": max(radii_km), "polar_radius_km": radii_km[-1]}
    angles = ("POLE_RA", "POLE_DEC")
    if not target.pole_deg and all(spiceypy.bodfnd(naif_id, name) for name in angles):
        pole = (spiceypy.gdpool(f"BODY{naif_id}_{name}", 0, 1)[0] for name in angles)
        shape["pole_deg"] = tuple(map(float, pole))
    return target.model_copy(update=shape)


def is_tied_to_target(coverage: Coverage, spacecraft: int, target: int, et_s: Floats) -> Mask:
    """Return when one orbit determination gives the spacecraft's offset from its target.

    At other times that offset holds the difference of two ephemerides, which is kilometres.
    """
    system = target // 100 if target in range(199, 1000, 100) else target  # a planet's barycentre
    tied = coverage.is_relative_to(spacecraft, {target, system}, et_s)
    tied |= coverage.is_relative_to(target, {spacecraft}, et_s)
    if not tied.all():
        orbits, targets = (coverage.pieces(("spk", body)) for body in (spacecraft, system))
        for one, other in product(orbits, targets):
            if _solution_of(one.segment.path) == _solution_of(other.segment.path):
                tied |= one.covers(et_s) & other.covers(et_s)
    return tied


def _solution_of(path: str) -> str:
    """Return what the files of one orbit determination share.

    ESOC's files for Rosetta and its comet differ only in the first letter of their names.
    """
    name = os.path.basename(path).upper()
    return name[1:] if name.startswith(("RORB", "CORB", "RORL", "CORL")) else path


def find_place(
    station: Station, choice: str, coverage: Coverage, time_s: float, journal: Journal
) -> Place:
    """The station's position and its motion. A kernel's position is taken as it stands."""
    plate = Plate()
    if station.velocity_mm_per_year and station.epoch:
        plate = Plate(station.velocity_mm_per_year, station.epoch)
    apart_m = 0.0
    from_kernel = _from_kernels(station, coverage) if choice != "catalogue" else None
    wrong_m, right_m = station.wrong_position_m, station.position_m
    if (
        choice == "auto"
        and from_kernel
        and wrong_m
        and right_m
        and length(from_kernel[0] - wrong_m) < 1
    ):
        journal.note(
            f"STATION POSITION: that of {station.name} in {from_kernel[1]} is passed over,"
            f" since it is very probably {length(from_kernel[0] - right_m):.0f} m off"
        )
        from_kernel = None
    if from_kernel:
        position_m, origin = from_kernel
        if station.position_m:
            apart_m = float(length(position_m - station.position_m - plate.motion_m(time_s)))
        plate = Plate()
    elif choice != "kernels" and station.position_m:
        position_m, origin = np.array(station.position_m), station.position_source
        velocity = f"{plate.velocity_mm_per_year} mm/year since {plate.epoch_year}"
        motion = "none is known" if plate == Plate() else velocity
        journal.constants.append(("PLATE MOTION", motion, "the catalogue"))
        origin = f"the catalogue: {origin}"
    else:
        cause = f"the kernels do not hold the station {station.name} ({station.naif_id})"
        raise CoverageError(cause, "Add its SPK, or change predict.station_position to auto.")

    position = "{:.3f} {:.3f} {:.3f} m".format(*position_m)
    journal.constants.append(("STATION POSITION (ITRF)", position, origin))
    return Place(Site.at(position_m), plate, origin, apart_m)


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
