"""An estimate of every bias that has enough passes, before any is judged fit to quote.

Most come from the regression. A second band has no part in that, since it is the same measurement
as the first. Its bias comes from how it differs from the first band in the same trackings.

Which of the fit's numbers the data determine, and why the others are withheld.

The mission's fit, and what it says of each pass. Start here; docs/mission.md has the model.

    residual + the corona already taken off
        = a bias + density x the delay for a unit density + the ephemeris's error + scatter

`trackings` picks one pass of each tracking. `step_search` fits them through `biases` and
`regression`, `estimates` adds the second bands, and `parameters` decides what is quoted.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ifms_range.arrays import Floats, Ints
from ifms_range.mission import entries as mission_entries
from ifms_range.mission.biases import FEWEST, Biases, find_level_steps, fit_with_steps, measure
from ifms_range.mission.entries import (
    BiasSeries,
    Cuts,
    Entry,
    Stretch,
    are_trusted,
    leaders,
    segments,
    series_of,
)
from ifms_range.mission.regression import MeasuredPasses
from ifms_range.physics import statistics
from ifms_range.physics.constants import USUAL_ELECTRONS_CM3, WIND_VARIATION

_WILD_SIGMAS, _QUIETEST_NS = 5.0, 0.1


class BiasEstimate(NamedTuple):
    value_ns: float
    sigma_ns: float
    passes: int
    step_ns: float  # from the stretch before, or NaN
    extra_scatter_ns: float = 0.0  # of a second band about the first


@dataclass(frozen=True)
class Estimates:
    members: dict[Stretch, list[int]]  # the indices of each stretch's passes
    biases: dict[Stretch, BiasEstimate]


def estimate(
    entries: Sequence[Entry], measured: MeasuredPasses, leader: Ints, fit: Biases
) -> Estimates:
    solved, found = fit.regression, {}
    # With the leader's error taken off, what is left of a follower is its bias.
    followers, bias_ns = _followers(entries, leader, fit), solved.left_ns - solved.left_ns[leader]
    cuts: Cuts = dict(fit.cuts) | {
        series: sorted(entries[rows[at]].time_s for at, _ in find_level_steps(bias_ns[rows]))
        for series, rows in followers.items()
    }
    members = segments(entries, cuts)
    for stretch, rows in members.items():
        if (number := fit.numbers.get(stretch)) is not None:
            sigma_ns, count = solved.sigma_of({number: 1.0}), int(fit.takes_part[rows].sum())
            step_ns, _ = fit.step(stretch)
            found[stretch] = BiasEstimate(float(solved.values[number]), sigma_ns, count, step_ns)
        elif len(used := np.intersect1d(rows, followers.get(stretch.series, []))) >= FEWEST:
            value_ns, sigma_ns, scatter_ns = _robust_mean(bias_ns[used])
            shared_ns = _leaders_sigma_ns(used, measured, leader, fit)
            before = found.get(Stretch(stretch.series, stretch.steps_before - 1))
            step_ns = value_ns - before.value_ns if before else np.nan
            sigma_ns = float(np.hypot(sigma_ns, shared_ns))
            found[stretch] = BiasEstimate(value_ns, sigma_ns, len(used), step_ns, scatter_ns)
    return Estimates(members, found)


def _followers(entries: Sequence[Entry], leader: Ints, fit: Biases) -> dict[BiasSeries, list[int]]:
    """Of each series that the regression lacks, the trusted passes whose leaders it has."""
    fitted, found = {stretch.series for stretch in fit.numbers}, defaultdict(list)
    is_led = (fit.regression.weight[leader] > 0) & np.isfinite(fit.regression.left_ns)
    for row, entry in enumerate(entries):
        if entry.is_trusted and is_led[row] and series_of(entry) not in fitted:
            found[series_of(entry)].append(row)
    return found


def _robust_mean(values: Floats) -> tuple[float, float, float]:
    """The mean without wild values, its sigma, and the scatter of one value."""
    off = values - np.median(values)
    kept = values[np.abs(off) <= _WILD_SIGMAS * statistics.clipped_sigma(off, _QUIETEST_NS)]
    scatter = float(kept.std(ddof=1))
    return float(kept.mean()), scatter / np.sqrt(len(kept)), scatter


def _leaders_sigma_ns(rows: Ints, measured: MeasuredPasses, leader: Ints, fit: Biases) -> float:
    """What the mean of these followers inherits from their leaders' biases and from the density."""
    density = len(fit.numbers)
    factors = fit.regression.design[leader[rows], : density + 1].mean(axis=0)
    factors[density] -= measured.wind_ns[rows].mean()
    return fit.regression.sigma_of(dict(enumerate(factors.tolist())))


DENSITY = "electrons_at_1_au"
# Larger uncertainties give no number. The biases of NASA's antennas lie within 20 ns.
USEFUL_NS, _USEFUL_CM3 = 20.0, USUAL_ELECTRONS_CM3 / 2
_PLAIN_SIGMAS = 4.0  # a bias so large is quoted even so, or it would stay in the ranges unseen
LEAST_FREEDOM = 3.0  # passes beyond the parameters, to know the scatter from

_NONE_TRUSTED = "no pass is current, calibrated and free of suspicion"
_TOO_FEW = "there are too few passes to tell it from the errors of the orbit and the ephemeris"


@dataclass(frozen=True)
class Parameter:
    name: str
    spacecraft: str
    value: float  # NaN where the note says why there is none
    sigma: float
    unit: str
    passes: int
    note: str = ""
    station_name: str = ""

    @property
    def is_quoted(self) -> bool:
        return not math.isnan(self.value)


def widened(degrees_of_freedom: float) -> float:
    """Student's factor on a sigma: a scatter from few passes is itself uncertain."""
    return math.sqrt(
        max(degrees_of_freedom, LEAST_FREEDOM) / (max(degrees_of_freedom, LEAST_FREEDOM) - 2)
    )


def density_parameter(
    entries: Sequence[Entry], measured: MeasuredPasses, fit: Biases | None
) -> Parameter:
    def withheld(why: str) -> Parameter:
        return Parameter(DENSITY, "", math.nan, math.nan, "cm-3", count, why)

    trusted = are_trusted(entries)
    rows = (fit.takes_part if fit else trusted) & (measured.wind_ns > 0)
    count = int(rows.sum())
    if not trusted.any():
        return withheld(_NONE_TRUSTED)
    if not count:
        return withheld("every pass in the fit has a plasma correction of its own")
    if (
        not fit
        or (degrees_of_freedom := fit.regression.degrees_of_freedom[rows].max()) < LEAST_FREEDOM
    ):
        return withheld(_TOO_FEW)
    value = float(fit.regression.values[len(fit.numbers)])
    sigma = fit.regression.sigma_of({len(fit.numbers): widened(degrees_of_freedom)})
    if sigma > _USEFUL_CM3:
        return withheld(
            _swamped(float(fit.regression.own_ns[rows].min()))
            or "the angle from the Sun changes too little, or too slowly, to tell it from the"
            " error of the ephemeris"
        )
    if value < -3 * sigma:
        return withheld("it comes out negative, so the passes near the Sun have another error")
    return Parameter(DENSITY, "", value, sigma, "cm-3", count)


def biases(
    entries: Sequence[Entry], estimates: Estimates, fit: Biases | None
) -> dict[Stretch, Parameter]:
    trusted = are_trusted(entries)
    names = mission_entries.names(entries, estimates.members, trusted)

    def parameter(stretch: Stretch, value: float, sigma: float, note: str) -> Parameter:
        known = estimates.biases.get(stretch)
        count = known.passes if known else int(trusted[estimates.members[stretch]].sum())
        first = entries[estimates.members[stretch][0]]
        return Parameter(
            names[stretch], first.spacecraft, value, sigma, "ns", count, note, first.station_name
        )

    found = {}
    for stretch, rows in estimates.members.items():
        known = estimates.biases.get(stretch)
        if not trusted[rows].any():
            why = "none of its passes is current, calibrated and free of suspicion"
        elif not (fit and known):
            why = f"there are too few passes: a bias needs {FEWEST}"
        elif (degrees_of_freedom := fit.regression.degrees_of_freedom[rows[0]]) < LEAST_FREEDOM:
            why = _TOO_FEW
        elif not _is_useful(
            known.value_ns, sigma_ns := known.sigma_ns * widened(degrees_of_freedom)
        ):
            why = _swamped(fit.regression.own_ns[rows[0]]) or (
                "too few of its passes lie near those of the other biases, to tell it from the"
                " error of the ephemeris and from the solar wind"
            )
        else:
            held = names[fit.held[stretch.series.spacecraft]]
            found[stretch] = parameter(stretch, known.value_ns, sigma_ns, f"relative to {held}")
            continue
        found[stretch] = parameter(stretch, math.nan, math.nan, why)

    for held_stretch in filter(lambda stretch: fit and fit.is_held(stretch), found):
        spacecraft = held_stretch.series.spacecraft
        if not found[held_stretch].is_quoted:
            continue
        if sum(p.is_quoted and p.spacecraft == spacecraft for p in found.values()) > 1:
            why = "held at zero, since what the biases share cannot be told from the ephemeris"
            found[held_stretch] = parameter(held_stretch, 0.0, 0.0, why)
        else:
            why = "with no other bias to compare, it cannot be told from the ephemeris's error"
            found[held_stretch] = parameter(held_stretch, math.nan, math.nan, why)
    return found


def _is_useful(bias_ns: float, sigma_ns: float) -> bool:
    return sigma_ns <= USEFUL_NS or abs(bias_ns) > _PLAIN_SIGMAS * sigma_ns


def _swamped(scatter_ns: float) -> str:
    if scatter_ns <= USEFUL_NS:
        return ""
    return f"the orbit's error, {scatter_ns:.0f} ns from pass to pass, swamps it"


@dataclass(frozen=True)
class MissionFit:
    """The arrays have a value for each pass, and NaN where the data do not determine one."""

    biases: list[Parameter]
    density: Parameter
    held_to: dict[str, str]  # by spacecraft, the name of the bias that is held at zero
    leader: Ints  # the index of the pass that stands for its tracking
    steps_ns: dict[int, float]  # of a bias, by the index of the first pass after the step
    bias_ns: Floats
    solar_wind_ns: Floats  # all of it, even what a corona has taken off already
    ephemeris_ns: Floats  # the smooth error, with what the biases have in common
    ephemeris_sigma_ns: Floats
    curve_ns: Floats  # that error even where it is too uncertain to quote
    left_ns: Floats  # the residual after the fit
    scatter_ns: Floats  # what such a pass usually has of that
    apart_ns: Floats  # from what the other passes predict for it
    apart_sigma_ns: Floats
    degrees_of_freedom: Floats  # from which the scatter is known
    range_sigma_ns: Floats  # once the quoted bias and wind are taken off; never NaN

    @property
    def parameters(self) -> list[Parameter]:
        return [*self.biases, self.density]


def fit(entries: Sequence[Entry]) -> MissionFit:
    """The entries are in order of time. Only the trusted take part, one for each tracking."""
    measured, leader = measure(entries), leaders(entries)
    is_trusted = are_trusted(entries)
    usable = is_trusted & (leader == np.arange(len(entries)))
    fitted = fit_with_steps(entries, measured, usable)
    known = Estimates(mission_entries.segments(entries, {}), {})
    if fitted:
        known = estimate(entries, measured, leader, fitted)
    quoted = biases(entries, known, fitted)
    density = density_parameter(entries, measured, fitted)

    unknown = np.full(len(entries), np.nan)
    bias_ns, steps_ns = unknown.copy(), {}
    for stretch, rows in known.members.items():
        bias_ns[rows] = quoted[stretch].value
        if stretch in known.biases and np.isfinite(known.biases[stretch].step_ns):
            steps_ns[rows[0]] = known.biases[stretch].step_ns
    bare = MissionFit(
        biases=list(quoted.values()),
        density=density,
        held_to={craft: quoted[held].name for craft, held in fitted.held.items()} if fitted else {},
        leader=leader,
        steps_ns=steps_ns,
        bias_ns=bias_ns,
        solar_wind_ns=np.where(measured.wind_ns > 0, density.value * measured.wind_ns, 0.0),
        ephemeris_ns=unknown,
        ephemeris_sigma_ns=unknown,
        curve_ns=unknown,
        left_ns=unknown,
        scatter_ns=unknown,
        apart_ns=unknown,
        apart_sigma_ns=unknown,
        degrees_of_freedom=unknown,
        range_sigma_ns=np.hypot(measured.noise_ns, _usual_plasma_ns(entries, measured)),
    )
    return _with_the_regression(bare, entries, measured, fitted, known) if fitted else bare


def _with_the_regression(
    bare: MissionFit,
    entries: Sequence[Entry],
    measured: MeasuredPasses,
    fitted: Biases,
    known: Estimates,
) -> MissionFit:
    solved, count = fitted.regression, len(entries)
    # What the regression does not know of a pass's bias: that of a second band, or all of it.
    second_band_ns, unknown_bias_ns = np.zeros(count), np.full(count, USEFUL_NS)
    bias_sigma_ns, has_bias = np.full(count, USEFUL_NS), np.zeros(count, dtype=np.bool_)
    for stretch, estimate in known.biases.items():
        rows = known.members[stretch]
        has_bias[rows], unknown_bias_ns[rows] = True, estimate.extra_scatter_ns
        is_quoted = np.isfinite(bare.bias_ns[rows[0]])
        bias_sigma_ns[rows] = estimate.sigma_ns if is_quoted else min(estimate.sigma_ns, USEFUL_NS)
        if stretch not in fitted.numbers:
            second_band_ns[rows] = estimate.value_ns

    is_known = np.isfinite(solved.curve_ns) & (solved.degrees_of_freedom >= LEAST_FREEDOM)
    is_placed = is_known & (solved.curve_sigma_ns <= np.maximum(USEFUL_NS, 3 * solved.sigma_ns))
    inflation = np.array([widened(each) for each in solved.degrees_of_freedom.tolist()])
    scatter_ns = np.where(
        solved.degrees_of_freedom >= LEAST_FREEDOM, solved.sigma_ns * inflation, np.nan
    )
    if bare.density.is_quoted:
        wind_sigma_ns = bare.density.sigma * measured.wind_ns
    else:
        wind_sigma_ns = _usual_wind_left_ns(entries, measured)
    range_sigma_ns = np.sqrt(scatter_ns**2 + bias_sigma_ns**2 + wind_sigma_ns**2)
    return replace(
        bare,
        ephemeris_ns=np.where(is_placed, solved.curve_ns, np.nan),
        ephemeris_sigma_ns=np.where(is_placed, solved.curve_sigma_ns * inflation, np.nan),
        curve_ns=np.where(is_known, solved.curve_ns, np.nan),
        left_ns=np.where(is_known & has_bias, solved.left_ns - second_band_ns, np.nan),
        scatter_ns=scatter_ns,
        apart_ns=np.where(is_known, solved.apart_ns - second_band_ns, np.nan),
        apart_sigma_ns=np.hypot(solved.apart_sigma_ns, unknown_bias_ns),
        degrees_of_freedom=solved.degrees_of_freedom,
        range_sigma_ns=np.where(np.isnan(scatter_ns), bare.range_sigma_ns, range_sigma_ns),
    )


def _usual_wind_left_ns(entries: Sequence[Entry], measured: MeasuredPasses) -> Floats:
    corona_ns = 1e9 * np.array([entry.corona_s for entry in entries])
    left_ns: Floats = np.abs(USUAL_ELECTRONS_CM3 * measured.wind_ns - corona_ns)
    return left_ns


def _usual_plasma_ns(entries: Sequence[Entry], measured: MeasuredPasses) -> Floats:
    """What one band leaves of the plasma, where no fit has sized it."""
    gusts_ns = WIND_VARIATION * USUAL_ELECTRONS_CM3 * measured.wind_ns
    return np.hypot(_usual_wind_left_ns(entries, measured), gusts_ns)
