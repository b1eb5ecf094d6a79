"""Solve the light time for a pass: on a few nodes, or at every sample."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ifms_range.arrays import Floats
from ifms_range.ephemeris.coverage import STATION_KEYS, Coverage
from ifms_range.ephemeris.states import ASIDE_S, FELT_JUMP_S, SpiceEphemeris
from ifms_range.physics import chebyshev, light_time
from ifms_range.physics.chebyshev import Columns, Interpolation
from ifms_range.physics.constants import EARTH, SPEED_OF_LIGHT_KM_S
from ifms_range.physics.geometry import dot, unit

_CHUNK = 20_000  # samples solved at once, to bound the memory
# Bounds on the estimate, which is the size of a series' last terms and so above its true error.
_TOLERANCES = {
    "down_s": 4e-12,
    "up_s": 4e-12,
    "target_distance_km": 2e-6,
    **{f"{leg}_{axis}": 1e-7 for leg in ("down", "up") for axis in ("east", "north", "zenith")},
}


@dataclass(frozen=True)
class Seams:
    """Where one segment of the orbit gives way to the next, and the light time's jump there."""

    time_s: Floats
    jump_s: Floats
    rate_jump: Floats | float = 0.0  # of the light time's rate, in s/s


def solve(
    model: light_time.LightTimeModel, received_s: Floats, coverage: Coverage, how: str
) -> Interpolation:
    if how == "per_sample":  # the reference
        return Interpolation(_solve(model, received_s), len(received_s))
    return _interpolated(model, received_s, coverage)


def _solve(model: light_time.LightTimeModel, received_s: Floats) -> Columns:
    chunks = [model.solve(received_s[i : i + _CHUNK]) for i in range(0, len(received_s), _CHUNK)]
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def _interpolated(
    model: light_time.LightTimeModel, received_s: Floats, coverage: Coverage
) -> Interpolation:
    """Interpolate in pieces that span no boundary of SPK segments or mini-segments."""
    far_edges_s = coverage.edges_s([("spk", model.spacecraft), ("spk", model.target)])
    near_edges_s = coverage.edges_s(STATION_KEYS)

    def is_smooth(nodes: Columns) -> bool:
        bounce_s = nodes["bounce_et_s"]
        return not (
            _crosses(far_edges_s, bounce_s)
            or _crosses(near_edges_s, bounce_s + nodes["down_s"])
            or _crosses(near_edges_s, bounce_s - nodes["up_s"])
        )

    return chebyshev.interpolate(partial(_solve, model), received_s, _TOLERANCES, is_smooth)


def _crosses(edges_s: Floats, time_s: Floats) -> bool:
    margin_s = 0.1  # the solver's trial times lie this near the final ones
    first, last = edges_s.searchsorted([time_s[0] - margin_s, time_s[-1] + margin_s])
    return bool(last > first)


def seams(
    ephemeris: SpiceEphemeris, spacecraft: int, received_s: Floats, bounce_et_s: Floats
) -> Seams:
    """The borders of the orbit's segments within the pass, at which the light time jumps."""
    edges_s = ephemeris.coverage.edges_s([("spk", spacecraft)])
    edges_s = edges_s[(edges_s > bounce_et_s[0]) & (edges_s < bounce_et_s[-1])]
    edges_s = edges_s[np.diff(edges_s, prepend=-np.inf) > ASIDE_S]  # or one jump counts twice
    if not len(edges_s):
        return Seams(edges_s, edges_s)
    at_the_edge_s = np.zeros(len(edges_s))
    far, earth = (ephemeris.state(body, edges_s, at_the_edge_s) for body in (spacecraft, EARTH))
    outward = unit(far[:, :3] - earth[:, :3])
    jump_s, rate_jump = (
        2 * dot(jump, outward) / SPEED_OF_LIGHT_KM_S
        for jump in ephemeris.jumps(spacecraft, edges_s)
    )
    felt = np.abs(jump_s) > FELT_JUMP_S
    return Seams(np.interp(edges_s, bounce_et_s, received_s)[felt], jump_s[felt], rate_jump[felt])
