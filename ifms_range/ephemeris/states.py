"""States from the loaded kernels, on arrays, for the light-time solver."""

from itertools import pairwise

import numpy as np
from spiceypy import cyice

from ifms_range.arrays import Floats, Mask, distinct
from ifms_range.ephemeris.coverage import ITRF93, MARS_AT_BARYCENTRE, Coverage, Piece
from ifms_range.ephemeris.spice import spice_errors
from ifms_range.errors import InputError
from ifms_range.formats.text import FETCH_AGAIN

FELT_JUMP_S = 1e-9  # the least jump of a round trip that counts
ASIDE_S = 1e-3  # how near a border a jump is measured
_FURTHEST_KM = 1e11


class SpiceEphemeris:
    """A trial time may fall where no kernel reaches, so the nearest state is carried on in a
    straight line. Whoever uses a result must check its final times against the coverage."""

    def __init__(self, coverage: Coverage) -> None:
        self.coverage = coverage
        self._latest: dict[int, tuple[bytes, Floats]] = {}

    def state(self, body: int, epoch_s: Floats, offset_s: Floats) -> Floats:
        """Bodies share their centres, so each one's latest states are kept. Do not alter them."""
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
                # This also makes good what the time lost in being rounded to one float.
                relative[:, :3] += (
                    relative[:, 3:] * (epoch_s[rows] - et_s + offset_s[rows])[:, None]
                )
                state[rows] = relative
            if centre:
                state[rows] += self.state(centre, epoch_s[rows], offset_s[rows])
        return state

    def jumps(self, body: int, borders_s: Floats) -> tuple[Floats, Floats]:
        """Return the jumps of its position (km) and velocity (km/s) at these segment boundaries."""
        aside_s = np.full(len(borders_s), ASIDE_S)
        before, after = (self.state(body, borders_s, s) for s in (-aside_s, aside_s))
        jump_km = after[:, :3] - before[:, :3] - ASIDE_S * (after[:, 3:] + before[:, 3:])
        # An orbiter's acceleration adds up to 0.01 mm/s in that time, which is left in.
        return jump_km, after[:, 3:] - before[:, 3:]

    def earth_rotation(self, epoch_s: Floats, offset_s: Floats) -> Floats:
        rotation, wanted_s = np.full((len(offset_s), 3, 3), np.eye(3)), epoch_s + offset_s
        for piece, rows in _nearest(self.coverage.pieces(ITRF93), wanted_s):
            with spice_errors(piece.segment.path):
                rotation[rows] = cyice.pxform_v("ITRF93", "J2000", _within(piece, wanted_s[rows]))
        return rotation


def _within(piece: Piece, et_s: Floats) -> Floats:
    return np.minimum(np.maximum(et_s, piece.start_s), piece.end_s)


def borders_between(pieces: list[Piece]) -> Floats:
    """Where each gives way to the next. Across a gap, that is at its middle."""
    return np.array([(one.end_s + other.start_s) / 2 for one, other in pairwise(pieces)])


def _nearest(pieces: list[Piece], et_s: Floats) -> list[tuple[Piece, slice | Mask]]:
    if len(pieces) < 2:
        return [(piece, slice(None)) for piece in pieces]
    which = borders_between(pieces).searchsorted(et_s)
    return [(pieces[i], which == i) for i in distinct(which)]
