"""Predictions at a few times, which are quick and need none of a pass's samples.

The text kernels must be loaded.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ifms_range.arrays import Floats
from ifms_range.diagnostics import Journal
from ifms_range.ephemeris.coverage import MARGIN_S, Kernels, Reach
from ifms_range.ephemeris.prediction import Prediction, Route, predict
from ifms_range.errors import CoverageError, InputError
from ifms_range.physics.geometry import Site

_TIMES = 33  # spread over a pass


@dataclass(frozen=True)
class Outline:
    """What the choice of inputs needs to know of a pass's geometry."""

    window: Reach
    site: Site | None  # None if neither the kernels nor the catalogue give it
    gap: CoverageError | None  # the first times that the kernels do not cover
    is_mostly_uncovered: bool


@dataclass(frozen=True)
class Orbits:
    """A route with the kernels that were chosen for it, and with some alternatives to them."""

    route: Route
    kernels: Kernels
    alternatives: Mapping[str, Kernels]  # by the file that each loads last

    def differences_s(self, time_s: Floats) -> dict[str, Floats]:
        """Return how much longer the light times are with each alternative that covers them."""
        found = {}
        with suppress(CoverageError):  # M_PREDICT reports it
            chosen_s = light_times_s(self.route, time_s, self.kernels) if self.alternatives else 0.0
            for path, kernels in self.alternatives.items():
                with suppress(InputError):
                    found[path] = light_times_s(self.route, time_s, kernels) - chosen_s
        return found


def times_s(first_s: float, last_s: float) -> Floats:
    """Return a few times of reception, spread evenly from the first to the last."""
    return np.unique(np.linspace(first_s, last_s, _TIMES))


def outline(route: Route, time_s: Floats, kernels: Kernels) -> Outline:
    """Return the time window and the site. Without an orbit, the target's light time gives it."""
    try:
        found = _predict(route, time_s, kernels)
    except CoverageError as gap:
        window = Reach(time_s[0], time_s[-1] + MARGIN_S, route.bodies)
        with suppress(CoverageError):
            to_target = _predict(route.to_the_target(), time_s, kernels)
            window = replace(to_target.reach, bodies=route.bodies)
        position_m = route.station.position_m
        return Outline(window, Site.at(position_m) if position_m else None, gap, True)
    return Outline(found.reach, found.site, found.gap, bool(found.uncovered.mean() >= 0.5))


def light_times_s(route: Route, time_s: Floats, kernels: Kernels) -> Floats:
    """Return the two-way light time to the spacecraft; NaN where the kernels lack its orbit."""
    found = _predict(route, time_s, kernels)
    return np.where(found.uncovered, np.nan, found.twlt_s)


def to_target_s(route: Route, time_s: Floats, kernels: Kernels) -> Floats:
    """Return the two-way light time to the target's centre; NaN where the kernels lack it."""
    try:
        return light_times_s(route.to_the_target(), time_s, kernels)
    except CoverageError:
        return np.full(len(time_s), np.nan)


def _predict(route: Route, time_s: Floats, kernels: Kernels) -> Prediction:
    return predict(route.for_a_few_times(), time_s, kernels, Journal())
