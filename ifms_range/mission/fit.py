"""A bias for each spacecraft, station and band, and the density of the solar wind.

    residual + the corona already taken off = bias + density x the delay for a unit density

A pass's error has a part of its own, from orbit and calibration, and a part that grows with the
solar wind on its way, which varies from day to day. Both sizes come from the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.mission.entries import Entry
from ifms_range.physics import statistics
from ifms_range.physics.constants import AU_KM, SUN_RADIUS_KM, USUAL_ELECTRONS_CM3

DENSITY = "electrons_at_1_au"

_CUT_SIGMAS = 6.0  # of Tukey's weights; 98 % efficient for normal errors
_ROUNDS = 12
_QUIETEST_NS = 0.1
_FEWEST_SPARE = 3  # passes beyond the parameters, to know the scatter from
_TOGETHER_S = 30 * 86400.0  # errors of the planets and of the wind last for a solar rotation
_USEFUL_NS, _USEFUL_CM3 = 20.0, USUAL_ELECTRONS_CM3 / 2  # larger uncertainties give no number

# Spacecraft, station, band, and what else changes the delays: the uplink, and a second band.
Series = tuple[str, int, str, str]


@dataclass(frozen=True)
class Parameter:
    name: str
    spacecraft: str
    value: float  # NaN where the note says why there is none
    sigma: float
    unit: str
    passes: int
    note: str = ""


@dataclass(frozen=True)
class Fit:
    """The arrays have a value for each pass, and NaN where the fit says nothing of it."""

    parameters: list[Parameter]
    bias_ns: Floats
    solar_wind_ns: Floats
    left_ns: Floats  # the residual after the fit
    scatter_ns: Floats  # what such a pass usually has of that

    @property
    def density(self) -> Parameter:
        return self.parameters[-1]

    def corona_lines(self) -> list[str]:
        """The options that would take the fitted wind off the ranges."""
        if not self.density.value > 0:
            return []
        density_m3 = self.density.value * 1e6 * (AU_KM / SUN_RADIUS_KM) ** 2
        return ["calibration:", "  corona:", f"    - {{density_m3: {density_m3:.3e}, exponent: 2}}"]


def series_of(entry: Entry) -> Series:
    link = f"{entry.uplink_band} up" + ", two bands" * (entry.plasma_source == "differential")
    return entry.spacecraft, entry.station, entry.band, link


def _named(parameters: list[Parameter], known: list[Series]) -> list[Parameter]:
    """Of a station's biases in one band, that of the most passes keeps the plain name."""
    usual = {}
    for _, series in sorted(zip(parameters, known, strict=True), key=lambda pair: pair[0].passes):
        usual[series[:3]] = series
    return [
        parameter
        if usual[series[:3]] == series
        else replace(parameter, name=f"{parameter.name} ({series[3]})")
        for parameter, series in zip(parameters, known, strict=True)
    ]


def fit(entries: Sequence[Entry]) -> Fit:
    """Suspect and pending passes take no part, and wild ones lose their weight."""
    seen_ns, wind_ns, time_s = (
        np.array(
            [(1e9 * (e.residual_s + e.corona_s), 1e9 * e.solar_wind_s, e.time_s) for e in entries]
        )
        .reshape(-1, 3)
        .T
    )
    used = np.isfinite(seen_ns) & np.array([e.is_trusted for e in entries], dtype=np.bool_)
    known = sorted(set(map(series_of, entries)))
    fitted = sorted({series_of(e) for e, is_used in zip(entries, used, strict=True) if is_used})
    number = {series: i for i, series in enumerate(fitted)}
    group = np.array([number.get(series_of(e), -1) for e in entries], dtype=np.int64)
    craft = np.unique([e.spacecraft for e in entries], return_inverse=True)[1]
    if not used.any():
        why = "no pass is current, calibrated and free of suspicion"
        nothing = np.full(len(entries), np.nan)
        parameters = [_bias(series, np.nan, np.nan, 0, why) for series in known]
        return Fit(
            [*_named(parameters, known), Parameter(DENSITY, "", np.nan, np.nan, "cm-3", 0, why)],
            *[nothing] * 4,
        )

    problem = _Problem(seen_ns[used], wind_ns[used], time_s[used], group[used], craft[used])
    solution = problem.solve(held=False)
    density = _density(problem, solution)
    if np.isnan(density.value):
        solution = problem.solve(held=True)
    parameters = []
    for series in known:
        rows = problem.group == number.get(series, -1)
        parameters.append(
            _judged_bias(series, number.get(series, -1), rows, problem, solution, density)
        )
    bias_ns = np.where(group < 0, np.nan, solution.values[group])
    solar_wind_ns = solution.values[-1] * wind_ns
    scatter_ns = solution.own_ns[craft.clip(max=len(solution.own_ns) - 1)] * np.hypot(
        1, wind_ns / solution.even_ns
    )
    scatter_ns[(group < 0) | (problem.spare < _FEWEST_SPARE)] = np.nan
    return Fit(
        [*_named(parameters, known), density],
        bias_ns,
        solar_wind_ns,
        seen_ns - bias_ns - solar_wind_ns,
        scatter_ns,
    )


@dataclass(frozen=True)
class _Solution:
    values: Floats  # the biases, then the density
    sigmas: Floats
    own_ns: Floats  # each spacecraft's scatter far from the Sun
    even_ns: float  # the delay for a unit density at which the wind's scatter equals that


@dataclass(frozen=True)
class _Problem:
    seen_ns: Floats
    wind_ns: Floats
    time_s: Floats
    group: Ints
    craft: Ints

    @property
    def spare(self) -> int:
        return len(self.group) - int(self.group.max()) - 1 - bool(self.wind_ns.any())

    def solve(self, held: bool) -> _Solution:
        """If `held`, the density is the usual one, give or take as much, and is hardly fitted."""
        groups = int(self.group.max()) + 1
        design = np.column_stack([np.eye(groups)[self.group], self.wind_ns])
        prior = np.diag([*[1e-12] * groups, (1.0 if held else 1e-8) / USUAL_ELECTRONS_CM3**2])
        start_ns = self.seen_ns - USUAL_ELECTRONS_CM3 * self.wind_ns
        start = np.array(
            [*(np.median(start_ns[self.group == g]) for g in range(groups)), USUAL_ELECTRONS_CM3]
        )
        values = start
        for _ in range(_ROUNDS):
            left_ns = self.seen_ns - design @ values
            own_ns, even_ns = self._scatter(left_ns)
            sigma_ns = own_ns[self.craft] * np.hypot(1, self.wind_ns / even_ns)
            weight = (1 - np.minimum((left_ns / sigma_ns / _CUT_SIGMAS) ** 2, 1)) ** 2 / sigma_ns**2
            inverse = np.linalg.inv(design.T @ (design * weight[:, None]) + prior)
            values = start + inverse @ (design.T @ (weight * (self.seen_ns - design @ start)))

        # Passes of one month err together, which counting them one by one would hide.
        month = np.unique(self.time_s // _TOGETHER_S, return_inverse=True)[1]
        pulls = np.zeros((month.max() + 1, groups + 1))
        np.add.at(pulls, month, design * (weight * (self.seen_ns - design @ values))[:, None])
        variances = np.maximum(np.diag(inverse), np.sum((pulls @ inverse) ** 2, axis=0))
        # Student's factor: a scatter from few passes is itself uncertain.
        return _Solution(
            values,
            np.sqrt(variances * max(self.spare, 1) / max(self.spare - 2, 1)),
            own_ns,
            even_ns,
        )

    def _scatter(self, left_ns: Floats) -> tuple[Floats, float]:
        """The sizes that make the residuals most likely, with wild ones held to a fixed cost."""
        trials = []
        lost = np.sqrt(len(left_ns) / max(self.spare, 1))  # what the parameters have absorbed
        for even_ns in (np.inf, *(np.geomspace(30, 0.1, 12) if self.spare >= 20 else ())):
            shape = np.hypot(1, self.wind_ns / even_ns)
            own_ns = lost * np.array(
                [_sigma_ns(left_ns / shape, self.craft == c) for c in range(self.craft.max() + 1)]
            )
            sigma_ns = own_ns[self.craft] * shape
            cost = np.sum(np.log(sigma_ns) + np.minimum((left_ns / sigma_ns) ** 2, 16) / 2)
            trials.append((cost, even_ns, own_ns))
        _, even_ns, own_ns = min(trials, key=lambda trial: trial[0])
        return own_ns, even_ns


def _sigma_ns(left_ns: Floats, rows: Mask) -> float:
    """A station's only pass is fitted exactly, and says nothing of the scatter."""
    told_ns = left_ns[rows & (np.abs(left_ns) > 1e-6)]
    return statistics.clipped_sigma(told_ns, _QUIETEST_NS) if len(told_ns) else _QUIETEST_NS


def _density(problem: _Problem, solution: _Solution) -> Parameter:
    single = problem.wind_ns > 0
    value, sigma, count = solution.values[-1], solution.sigmas[-1], int(single.sum())
    if not count:
        why = "every pass has a plasma correction of its own"
    elif problem.spare < _FEWEST_SPARE:
        why = "there are too few passes to separate it from the biases"
    elif sigma <= _USEFUL_CM3:
        return Parameter(DENSITY, "", float(value), float(sigma), "cm-3", count)
    elif (scatter_ns := solution.own_ns[problem.craft[single]].min()) > _USEFUL_NS:
        why = f"the orbit's error, {scatter_ns:.0f} ns from pass to pass, swamps it"
    else:
        why = "the angle from the Sun changes too little to separate it from the biases"
    return Parameter(DENSITY, "", np.nan, np.nan, "cm-3", count, why)


def _judged_bias(
    series: Series,
    number: int,
    rows: Mask,
    problem: _Problem,
    solution: _Solution,
    density: Parameter,
) -> Parameter:
    value, sigma, count = solution.values[number], solution.sigmas[number], int(rows.sum())
    is_assumed = np.isnan(density.value) and problem.wind_ns[rows].any()
    if not count:
        why = "none of its passes is current, calibrated and free of suspicion"
    elif (
        problem.spare < _FEWEST_SPARE
        or (problem.craft == problem.craft[rows][0]).sum() <= _FEWEST_SPARE
    ):
        why = "there are too few passes to know the orbit's error"
    elif sigma <= _USEFUL_NS:
        return _bias(
            series, value, sigma, count, "the usual solar wind is assumed" * bool(is_assumed)
        )
    elif (scatter_ns := solution.own_ns[problem.craft[rows][0]]) > _USEFUL_NS:
        why = f"the orbit's error, {scatter_ns:.0f} ns from pass to pass, swamps it"
    else:
        why = "the data cannot separate it from the solar wind"
    return _bias(series, np.nan, np.nan, count, why)


def _bias(series: Series, value: float, sigma: float, count: int, note: str) -> Parameter:
    spacecraft, station, band, _ = series
    return Parameter(
        f"bias {station} {band}", spacecraft, float(value), float(sigma), "ns", count, note
    )
