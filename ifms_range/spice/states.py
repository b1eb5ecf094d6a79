"""Read states from the loaded kernels: for the light-time solver, the target and the station."""

import os
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
import spiceypy
from spiceypy import cyice
from spiceypy.utils.exceptions import NotFoundError

from ifms_range import timescale
from ifms_range.arrays import Floats, Mask, distinct
from ifms_range.diagnostics import Provenance
from ifms_range.errors import CoverageError, InputError, OptionsError
from ifms_range.formats import spice_kernel
from ifms_range.formats.text import FETCH_AGAIN
from ifms_range.options.catalogue import Catalogue, Station, Target
from ifms_range.physics.constants import EARTH, SPEED_OF_LIGHT_KM_S
from ifms_range.physics.geometry import Plate, Site, length
from ifms_range.spice.coverage import ITRF93, MARS_AT_BARYCENTRE, Coverage, Kernels, Piece
from ifms_range.spice.loading import spice_errors

SMALLEST_JUMP_S = 1e-9  # the least jump of a round trip that counts
BOUNDARY_OFFSET_S = 1e-3  # a jump is measured between this long before and after a boundary
_FURTHEST_KM = 1e11

_EARLIEST_S = 0.0  # the year 2000, before the missions; some files go back thousands of years
_BOUNDARIES_PER_CHUNK = (
    256  # boundaries that are examined together, of the thousands that a file may have
)

# A station's coordinates are ITRF's, whichever of these its kernel calls the frame.
_FIXED_FRAMES = {10081: "EARTH_FIXED", 10013: "IAU_EARTH"}


class SpiceEphemeris:
    """Gives barycentric J2000 states and the Earth's rotation, on arrays of times.

    The solver's trial times may lie outside the coverage, so the nearest state is extrapolated
    linearly. The caller must check its final times against the coverage.
    """

    def __init__(self, coverage: Coverage) -> None:
        self.coverage = coverage
        self._latest: dict[int, tuple[bytes, Floats]] = {}

    def state(self, body: int, epoch_s: Floats, offset_s: Floats) -> Floats:
        """Return positions (km) and velocities (km/s). They are cached, so do not alter them."""
        times = epoch_s.tobytes() + offset_s.tobytes()
        if body not in self._latest or self._latest[body][0] != times:
            self._latest[body] = times, self._state(body, epoch_s, offset_s)
        return self._latest[body][1]

    def _state(self, body: int, epoch_s: Floats, offset_s: Floats) -> Floats:
        state = np.zeros((len(offset_s), 6))
        pieces = self.coverage.pieces(("spk", body)) if body else []
        wanted_s = epoch_s + offset_s
        for piece, rows in _nearest(pieces, wanted_s):
            centre = piece.segment.centre or 0
            if piece.segment is not MARS_AT_BARYCENTRE:
                et_s = _within(piece, wanted_s[rows])
                with spice_errors(piece.segment.path):
                    relative = cyice.spkgeo_v(body, et_s, "J2000", centre)[0]
                is_at_the_centre = body < 0 and not relative.any(axis=1).all()  # of a spacecraft
                if is_at_the_centre or not np.abs(relative).max(initial=0.0) < _FURTHEST_KM:
                    cause = f"gives an impossible state for body {body}, so it is damaged"
                    raise InputError(cause, FETCH_AGAIN, piece.segment.path)
                # This also corrects for the rounding of the time to one float.
                relative[:, :3] += (
                    relative[:, 3:] * (epoch_s[rows] - et_s + offset_s[rows])[:, None]
                )
                state[rows] = relative
            if centre:
                state[rows] += self.state(centre, epoch_s[rows], offset_s[rows])
        return state

    def jumps(self, body: int, boundaries_s: Floats) -> tuple[Floats, Floats]:
        """Return the jumps of its position (km) and velocity (km/s) at these segment boundaries."""
        offset_s = np.full(len(boundaries_s), BOUNDARY_OFFSET_S)
        before, after = (self.state(body, boundaries_s, s) for s in (-offset_s, offset_s))
        jump_km = after[:, :3] - before[:, :3] - BOUNDARY_OFFSET_S * (after[:, 3:] + before[:, 3:])
        # An orbiter's acceleration adds up to 0.01 mm/s in that time, which is left in.
        return jump_km, after[:, 3:] - before[:, 3:]

    def earth_rotation(self, epoch_s: Floats, offset_s: Floats) -> Floats:
        """Return the rotation matrices from ITRF93 to J2000."""
        rotation, wanted_s = np.full((len(offset_s), 3, 3), np.eye(3)), epoch_s + offset_s
        for piece, rows in _nearest(self.coverage.pieces(ITRF93), wanted_s):
            with spice_errors(piece.segment.path):
                rotation[rows] = cyice.pxform_v("ITRF93", "J2000", _within(piece, wanted_s[rows]))
        return rotation


def _within(piece: Piece, et_s: Floats) -> Floats:
    return np.minimum(np.maximum(et_s, piece.start_s), piece.end_s)


def _boundaries_between(pieces: list[Piece]) -> Floats:
    """Return the boundaries between consecutive pieces; across a gap, its middle."""
    return np.array([(one.end_s + other.start_s) / 2 for one, other in pairwise(pieces)])


def _nearest(pieces: list[Piece], et_s: Floats) -> list[tuple[Piece, slice | Mask]]:
    """Pair each piece with the times that are nearest to it."""
    if len(pieces) < 2:
        return [(piece, slice(None)) for piece in pieces]
    which = _boundaries_between(pieces).searchsorted(et_s)
    return [(pieces[i], which == i) for i in distinct(which)]


def jumps_s(during: Coverage, target: int) -> tuple[float, ...]:
    """Return when the target's ephemeris jumps within an interval, and last did so before it.

    ESOC's file for a comet joins many orbit determinations, which lie kilometres apart. The
    residuals jump with it, which must not be taken for a step in a station's bias.

    The times are at the target, in the package's time scale. The kernels must be loaded. Both sides
    of a gap are extrapolated linearly, so a moving target jumps at its middle.
    """
    so_far = _whole_files(during, target)
    pieces, ephemeris = so_far.pieces(("spk", target)), SpiceEphemeris(so_far)
    inner_s = (piece.inner_boundaries_s for piece in pieces)
    boundaries_s = np.sort(np.concatenate([_boundaries_between(pieces), *inner_s]))
    jump_times_s = np.empty(0)
    while len(boundaries_s) and not (jump_times_s < during.start_s).any():  # the latest first
        boundaries_s, latest_s = (
            boundaries_s[:-_BOUNDARIES_PER_CHUNK],
            boundaries_s[-_BOUNDARIES_PER_CHUNK:],
        )
        jump_times_s = np.append(_with_a_jump(ephemeris, target, latest_s), jump_times_s)
    before_s, within_s = (
        jump_times_s[jump_times_s < during.start_s],
        jump_times_s[jump_times_s >= during.start_s],
    )
    return tuple((np.append(before_s[-1:], within_s) - timescale.TT_MINUS_TIME_S).tolist())


def _with_a_jump(ephemeris: SpiceEphemeris, target: int, boundaries_s: Floats) -> Floats:
    """Return the boundaries at which the target jumps by enough to show in a round trip."""
    size_km = np.linalg.norm(ephemeris.jumps(target, boundaries_s)[0], axis=1)
    jump_times_s: Floats = boundaries_s[2 * size_km / SPEED_OF_LIGHT_KM_S > SMALLEST_JUMP_S]
    return jump_times_s


def _whole_files(during: Coverage, target: int) -> Coverage:
    """Return the target's coverage by the files in use, extended back to the year 2000."""
    key = ("spk", target)
    used = {piece.segment.path for piece in during.pieces(key)}
    segments = []
    for path in during.kernels.paths:  # in the order of loading
        if path in used:
            found = spice_kernel.summaries(path)
            segments += spice_kernel.segments(path, "spk", found[found["body"] == target])
    kernels = Kernels(during.kernels.paths, {key: segments}, during.kernels.archive)
    return Coverage(kernels, _EARLIEST_S, during.end_s - timescale.TT_MINUS_TIME_S)


def find_target(name: str, catalogue: Catalogue) -> Target:
    """Return a target from the catalogue, or any body that SPICE knows by name or number."""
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


@dataclass(frozen=True)
class StationPosition:
    """Holds the station's adopted position, its plate motion and their source."""

    site: Site
    plate: Plate
    source: str
    from_catalogue_m: float


def find_station_position(
    station: Station, choice: str, coverage: Coverage, time_s: float, provenance: Provenance
) -> StationPosition:
    """Return the station's position. Plate motion is added to the catalogue's, not a kernel's."""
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
        provenance.note(
            f"STATION POSITION: that of {station.name} in {from_kernel[1]} is not used, since it is"
            f" very probably {length(from_kernel[0] - right_m):.0f} m off"
        )
        from_kernel = None
    if from_kernel:
        position_m, source = from_kernel
        if station.position_m:
            apart_m = float(length(position_m - station.position_m - plate.motion_m(time_s)))
        plate = Plate()
    elif choice != "kernels" and station.position_m:
        position_m, source = np.array(station.position_m), station.position_source
        velocity = f"{plate.velocity_mm_per_year} mm/year since {plate.epoch_year}"
        motion = "none is known" if plate == Plate() else velocity
        provenance.constants.append(("PLATE MOTION", motion, "the catalogue"))
        source = f"the catalogue: {source}"
    else:
        cause = f"the kernels do not hold the station {station.name} ({station.naif_id})"
        raise CoverageError(cause, "Add its SPK, or change predict.station_position to auto.")

    position = "{:.3f} {:.3f} {:.3f} m".format(*position_m)
    provenance.constants.append(("STATION POSITION (ITRF)", position, source))
    return StationPosition(Site.at(position_m), plate, source, apart_m)


def _from_kernels(station: Station, coverage: Coverage) -> tuple[Floats, str] | None:
    """Return the station's ITRF position (m) and the kernel that gives it, if one does."""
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
