"""Compute the partial derivatives of the range with respect to a small error of the orbit.

The two-body problem has symmetries, and each turns an orbit into a neighbouring one. So the
partial derivatives follow from the position and the velocity alone, with nothing to integrate:

    a turn about an axis e          e x r
    a shift in time                 v
    a change of size                2 r - 3 t v               (Kepler's third law)
    a change of shape, along e      2 (e.r) v - (e.v) r - (r.v) e   (the Runge-Lenz vector)

With three axes these are eight, and they span the six degrees of freedom of an orbit.
"""

from collections.abc import Mapping

import numpy as np

from ifms_range.arrays import Floats, Ints
from ifms_range.physics.geometry import dot, length

_AXES = "xyz"
TERMS = (
    *(f"orbit_turn_{axis}" for axis in _AXES),
    *(f"orbit_shape_{axis}" for axis in _AXES),
    "orbit_position",
    "orbit_velocity",
    "orbit_speed",
    "orbit_receding",
)


def terms(position_km: Floats, velocity_km_s: Floats, outward: Floats) -> dict[str, Floats]:
    """Return the quantities that `partials` needs. All are smooth, and may be interpolated.

    The state is relative to the central body, and `outward` is the unit vector from the station.
    """
    position, velocity = dot(outward, position_km), dot(outward, velocity_km_s)
    receding = dot(position_km, velocity_km_s)
    turn = np.cross(position_km, outward)
    shape = 2 * position_km * velocity[:, None] - velocity_km_s * position[:, None]
    shape -= outward * receding[:, None]
    columns = (*turn.T, *shape.T, position, velocity, length(velocity_km_s), receding)
    return dict(zip(TERMS, columns, strict=True))


def partials(time_s: Floats, distance_km: Floats, terms: Mapping[str, Floats]) -> Floats:
    """Return a row for each derivative, scaled to move the spacecraft by about one unit."""
    size_km, speed_km_s = distance_km.mean(), max(terms["orbit_speed"].mean(), 1e-9)
    from_middle_s = time_s - (time_s[0] + time_s[-1]) / 2
    growth = 2 * terms["orbit_position"] - 3 * from_middle_s * terms["orbit_velocity"]
    return np.array(
        [
            *(terms[f"orbit_turn_{axis}"] / size_km for axis in _AXES),
            *(terms[f"orbit_shape_{axis}"] / (size_km * speed_km_s) for axis in _AXES),
            terms["orbit_velocity"] / speed_km_s,
            growth / (2 * size_km + from_middle_s[-1] * speed_km_s),
        ]
    )


def impulse_responses(time_s: Floats, terms: Mapping[str, Floats], rows: Ints) -> Floats:
    """Return how far a change of velocity at each of `rows` moves the range at each, in seconds.

    The axes are the impulse's time, its direction, and the range's time. An impulse leads to the
    neighbouring orbit that has the same position and another velocity.
    """
    if len(rows) < 2:
        return np.zeros((len(rows), len(_AXES), len(rows)))
    near = np.unique((rows[:, None] + np.arange(-2, 3)).clip(0, len(time_s) - 1))
    since_s, at = time_s[near] - time_s[rows].mean(), near.searchsorted(rows)
    # The line of sight is normal to every turn. Any such vector gives an orbit of the same form.
    turn = np.column_stack([terms[f"orbit_turn_{axis}"][near] for axis in _AXES])
    outward = np.linalg.eigh(turn.T @ turn)[1][:, 0]
    position = np.cross(outward, turn) + terms["orbit_position"][near, None] * outward
    velocity = np.gradient(position, since_s, axis=0)
    radian_s = length(position).mean() / max(length(velocity).mean(), 1e-9)
    shifts = np.stack(
        [
            *(np.cross(axis, position) for axis in np.eye(3)),
            *(
                2 * (position @ axis)[:, None] * velocity
                - (velocity @ axis)[:, None] * position
                - dot(position, velocity)[:, None] * axis
                for axis in np.eye(3) * radian_s / length(position).mean()
            ),
            velocity * radian_s,
            2 * position - 3 * since_s[:, None] * velocity,
        ],
        axis=-1,
    )
    states = np.hstack([shifts, np.gradient(shifts, since_s, axis=0) * radian_s])[at]
    of_impulses = np.linalg.pinv(states)[..., 3:].swapaxes(1, 2)
    responses: Floats = of_impulses @ (outward @ shifts[at]).T * radian_s
    return responses * (rows > rows[:, None])[:, None]


def mean_error(partials: Floats, errors: Floats) -> float:
    """Return the likely size of the mean of an orbit's errors, from how much they vary.

    An error of the orbit along the line of sight changes as the spacecraft goes round. Each
    derivative is taken to contribute alike, so this gives the order of magnitude and no more.
    """
    level, variation = (partials.mean(axis=1) ** 2).sum(), partials.var(axis=1).sum()
    return float(errors.std() * np.sqrt(level / variation))
