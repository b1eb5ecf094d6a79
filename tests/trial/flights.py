"""Simulated orbits about Mars, integrated numerically, with forces that the model of a pass lacks.

The pole of the oblateness is the z axis, which serves as well as any other.
"""

from dataclasses import dataclass, field

import numpy as np
import spiceypy

from ifms_range import timescale

GM_KM3_S2, RADIUS_KM, J2 = 42828.37, 3396.2, 1.96e-3
PERICENTRE_KM, ECCENTRICITY = 3700.0, 0.6
_STEP_S = 10.0
_SCALE_HEIGHT_KM = 40.0


@dataclass(frozen=True)
class Burn:
    start_s: float
    length_s: float
    km_s: np.ndarray

    def thrust(self, time_s):
        """It rises and falls smoothly, so that a kernel can interpolate it."""
        share = (time_s - self.start_s) / self.length_s
        return self.km_s / self.length_s * 2 * np.sin(np.pi * share) ** 2 * (0 < share < 1)


@dataclass(frozen=True)
class Forces:
    j2: float = 0.0
    drag_km_s2: float = 0.0  # at the pericentre
    burns: list = field(default_factory=list)

    def rates(self, time_s, state):
        position, velocity = state[:3], state[3:]
        km = float(position @ position) ** 0.5
        pull = -GM_KM3_S2 / km**3 * position
        if self.j2:
            polar = 5 * (position[2] / km) ** 2
            pull *= 1 + 1.5 * self.j2 * (RADIUS_KM / km) ** 2 * (np.array([1, 1, 3]) - polar)
        if self.drag_km_s2:
            density = np.exp((PERICENTRE_KM - km) / _SCALE_HEIGHT_KM)
            pull -= self.drag_km_s2 * density * velocity / float(velocity @ velocity) ** 0.5
        for burn in self.burns:
            pull += burn.thrust(time_s)
        return np.concatenate([velocity, pull])


def unit(vector):
    return vector / np.linalg.norm(vector)


def at_pericentre(direction, heading):
    speed_km_s = np.sqrt(GM_KM3_S2 * (1 + ECCENTRICITY) / PERICENTRE_KM)
    along = unit(np.cross(np.cross(direction, heading), direction))
    return np.r_[PERICENTRE_KM * direction, speed_km_s * along]


def neighbour(state, span_s, off_km, random):
    """A state whose orbit is at most `off_km` from that of `state` during a span."""
    nudge = random.normal(size=6) * np.repeat([1e-3, 3e-7], 3)
    apart_km = max(
        np.linalg.norm((later(state + nudge, after_s) - later(state, after_s))[:3])
        for after_s in np.linspace(0, span_s, 25)
    )
    return state + nudge * off_km / apart_km


def later(state, after_s):
    return np.array(spiceypy.prop2b(GM_KM3_S2, state, after_s))


def write(path, start_s, end_s, state, forces):
    """By the classical Runge-Kutta method."""
    times_s, states = np.arange(start_s, end_s + _STEP_S, _STEP_S), [state]
    for time_s in times_s[:-1]:
        first = forces.rates(time_s, state)
        second = forces.rates(time_s + _STEP_S / 2, state + first * _STEP_S / 2)
        third = forces.rates(time_s + _STEP_S / 2, state + second * _STEP_S / 2)
        fourth = forces.rates(time_s + _STEP_S, state + third * _STEP_S)
        state = state + (first + 2 * (second + third) + fourth) * _STEP_S / 6
        states.append(state)
    epochs_s = times_s + timescale.TT_MINUS_TIME_S
    handle = spiceypy.spkopn(str(path), "SIMULATED", 0)
    spiceypy.spkw13(
        handle, -41, 499, "J2000", *epochs_s[[0, -1]], "SIMULATED", 7, len(states),
        np.array(states), epochs_s,
    )  # fmt: skip
    spiceypy.spkcls(handle)
    return path
