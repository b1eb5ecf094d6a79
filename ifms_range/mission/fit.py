"""Fit the biases, the solar-wind density and the ephemeris error to a mission's passes.

    residual + corona correction = bias + density x unit delay + ephemeris error + scatter

Only the primary pass of each tracking enters the regression. A second band repeats that
measurement, so its bias comes from its differences from the primary passes. A parameter is quoted
only if the data determine it; otherwise a note says why not. docs/mission.md explains the model.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ifms_range.arrays import Floats, Ints
from ifms_range.mission.biases import (
    MIN_BIAS_PASSES,
    Biases,
    find_level_steps,
    fit_with_steps,
    to_arrays,
)
from ifms_range.mission.entries import (
    BiasSegment,
    BiasSeries,
    Entry,
    StepTimes,
    are_trusted,
    bias_names,
    primary_passes,
    segments,
    series_of,
)
from ifms_range.mission.regression import MeasuredPasses
from ifms_range.physics import statistics
from ifms_range.physics.constants import USUAL_ELECTRONS_CM3, WIND_VARIATION

_OUTLIER_SIGMAS, _MIN_SCATTER_NS = 5.0, 0.1

DENSITY = "electrons_at_1_au"
# Larger uncertainties give no number. The biases of NASA's antennas lie within 20 ns.
MAX_BIAS_SIGMA_NS, _MAX_DENSITY_SIGMA_CM3 = 20.0, USUAL_ELECTRONS_CM3 / 2
CALIBRATION_SIGMA_NS = 4.0  # New Norcia's delay is required to stay within this over a pass
_SIGNIFICANT_SIGMAS = 4.0  # such a bias is always quoted, or it would stay in the ranges
_MIN_DEGREES_OF_FREEDOM = 3.0  # needed to estimate the scatter

_NONE_TRUSTED = "no pass is current, calibrated and free of suspicion"
_TOO_FEW = "there are too few passes to tell it from the errors of the orbit and the ephemeris"


class BiasEstimate(NamedTuple):
    value_ns: float
    sigma_ns: float
    passes: int
    step_ns: float  # from the segment before, or NaN
    extra_scatter_ns: float = 0.0  # of a second band about the first


@dataclass(frozen=True)
class Estimates:
    """The estimates of the biases that have enough passes, including those too weak to quote."""

    members: dict[BiasSegment, list[int]]  # the indices of each segment's passes
    biases: dict[BiasSegment, BiasEstimate]


@dataclass(frozen=True)
class Parameter:
    """A fitted bias or density, as it is reported."""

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


@dataclass(frozen=True)
class MissionFit:
    """The fit's results. Each array has a value for each pass, or NaN if it is not determined."""

    biases: list[Parameter]
    density: Parameter
    reference_names: dict[str, str]  # by spacecraft, the name of the reference bias
    primary: Ints  # the index of the primary pass of its tracking
    steps_ns: dict[int, float]  # of a bias, by the index of the first pass after the step
    bias_ns: Floats
    solar_wind_ns: Floats  # all of it, even what a corona has taken off already
    ephemeris_ns: Floats  # the smooth error, with what the biases have in common
    ephemeris_sigma_ns: Floats
    curve_ns: Floats  # that error even where it is too uncertain to quote
    postfit_ns: Floats  # the residual after the fit
    scatter_ns: Floats  # the expected standard deviation of that residual
    deleted_ns: Floats  # the deleted (leave-one-out) residual
    deleted_sigma_ns: Floats
    degrees_of_freedom: Floats  # of the estimate of the scatter
    range_sigma_ns: Floats  # once the quoted bias and wind are taken off; never NaN
    band_delays: Sequence[Parameter] = ()  # S minus X: see plasma.py

    @property
    def parameters(self) -> list[Parameter]:
        return [*self.biases, *self.band_delays, self.density]


def fit_mission(entries: Sequence[Entry]) -> MissionFit:
    """Fit the trusted primary passes, and return results for all. Entries are in time order."""
    measured, primary = to_arrays(entries), primary_passes(entries)
    is_trusted = are_trusted(entries)
    usable = is_trusted & (primary == np.arange(len(entries)))
    fitted = fit_with_steps(entries, measured, usable)
    known = Estimates(segments(entries, {}), {})
    if fitted:
        known = _estimate_biases(entries, measured, primary, fitted)
    quoted = _bias_parameters(entries, known, fitted)
    density = _density_parameter(entries, measured, fitted)

    unknown = np.full(len(entries), np.nan)
    bias_ns, steps_ns = unknown.copy(), {}
    for segment, rows in known.members.items():
        bias_ns[rows] = quoted[segment].value
        if segment in known.biases and np.isfinite(known.biases[segment].step_ns):
            steps_ns[rows[0]] = known.biases[segment].step_ns
    initial = MissionFit(
        biases=list(quoted.values()),
        density=density,
        reference_names={
            spacecraft_index: quoted[reference].name
            for spacecraft_index, reference in fitted.reference.items()
        }
        if fitted
        else {},
        primary=primary,
        steps_ns=steps_ns,
        bias_ns=bias_ns,
        solar_wind_ns=np.where(measured.wind_ns > 0, density.value * measured.wind_ns, 0.0),
        ephemeris_ns=unknown,
        ephemeris_sigma_ns=unknown,
        curve_ns=unknown,
        postfit_ns=unknown,
        scatter_ns=unknown,
        deleted_ns=unknown,
        deleted_sigma_ns=unknown,
        degrees_of_freedom=unknown,
        range_sigma_ns=_prior_sigma_ns(entries, measured),
    )
    return _add_regression_results(initial, entries, measured, fitted, known) if fitted else initial


def _estimate_biases(
    entries: Sequence[Entry], measured: MeasuredPasses, primary: Ints, fit: Biases
) -> Estimates:
    """Return the biases from the regression, and those of second bands from differences."""
    regression, found = fit.regression, {}
    # A secondary pass's residual minus that of its primary pass measures its bias.
    secondaries, bias_ns = (
        _secondary_passes(entries, primary, fit),
        regression.postfit_ns - regression.postfit_ns[primary],
    )
    step_times: StepTimes = dict(fit.step_times) | {
        series: sorted(entries[rows[at]].time_s for at, _ in find_level_steps(bias_ns[rows]))
        for series, rows in secondaries.items()
    }
    members = segments(entries, step_times)
    for segment, rows in members.items():
        if (number := fit.numbers.get(segment)) is not None:
            sigma_ns, count = regression.sigma_of({number: 1.0}), int(fit.in_fit[rows].sum())
            step_ns, _ = fit.step(segment)
            found[segment] = BiasEstimate(
                float(regression.values[number]), sigma_ns, count, step_ns
            )
        elif (
            len(used := np.intersect1d(rows, secondaries.get(segment.series, [])))
            >= MIN_BIAS_PASSES
        ):
            value_ns, sigma_ns, scatter_ns = _robust_mean(bias_ns[used])
            shared_ns = _inherited_sigma_ns(used, measured, primary, fit)
            before = found.get(BiasSegment(segment.series, segment.steps_before - 1))
            step_ns = value_ns - before.value_ns if before else np.nan
            sigma_ns = float(np.hypot(sigma_ns, shared_ns))
            found[segment] = BiasEstimate(value_ns, sigma_ns, len(used), step_ns, scatter_ns)
    return Estimates(members, found)


def _secondary_passes(
    entries: Sequence[Entry], primary: Ints, fit: Biases
) -> dict[BiasSeries, list[int]]:
    """Return, for each series outside the regression, its trusted passes with a fitted primary."""
    fitted, found = {segment.series for segment in fit.numbers}, defaultdict(list)
    has_primary = (fit.regression.weight[primary] > 0) & np.isfinite(fit.regression.postfit_ns)
    for row, entry in enumerate(entries):
        if entry.is_trusted and has_primary[row] and series_of(entry) not in fitted:
            found[series_of(entry)].append(row)
    return found


def _robust_mean(values: Floats) -> tuple[float, float, float]:
    """Return the mean without outliers, its sigma, and the scatter of one value."""
    off = values - np.median(values)
    kept = values[np.abs(off) <= _OUTLIER_SIGMAS * statistics.clipped_sigma(off, _MIN_SCATTER_NS)]
    scatter = float(kept.std(ddof=1))
    return float(kept.mean()), scatter / np.sqrt(len(kept)), scatter


def _inherited_sigma_ns(rows: Ints, measured: MeasuredPasses, primary: Ints, fit: Biases) -> float:
    """Return the sigma that these passes' mean inherits from the primary biases and the density."""
    density = len(fit.numbers)
    factors = fit.regression.design[primary[rows], : density + 1].mean(axis=0)
    factors[density] -= measured.wind_ns[rows].mean()
    return fit.regression.sigma_of(dict(enumerate(factors.tolist())))


def _bias_parameters(
    entries: Sequence[Entry], estimates: Estimates, fit: Biases | None
) -> dict[BiasSegment, Parameter]:
    """Return each segment's bias, or the reason why it is not determined."""
    trusted = are_trusted(entries)
    names = bias_names(entries, estimates.members, trusted)

    def parameter(segment: BiasSegment, value: float, sigma: float, note: str) -> Parameter:
        known = estimates.biases.get(segment)
        count = known.passes if known else int(trusted[estimates.members[segment]].sum())
        first = entries[estimates.members[segment][0]]
        return Parameter(
            names[segment], first.spacecraft, value, sigma, "ns", count, note, first.station_name
        )

    found = {}
    for segment, rows in estimates.members.items():
        known = estimates.biases.get(segment)
        if not trusted[rows].any():
            why = "none of its passes is current, calibrated and free of suspicion"
        elif not (fit and known):
            why = f"there are too few passes: a bias needs {MIN_BIAS_PASSES}"
        elif (
            degrees_of_freedom := fit.regression.degrees_of_freedom[rows[0]]
        ) < _MIN_DEGREES_OF_FREEDOM:
            why = _TOO_FEW
        elif not _is_quotable(
            known.value_ns, sigma_ns := known.sigma_ns * _student_factor(degrees_of_freedom)
        ):
            why = _scatter_reason(entries, fit, rows) or (
                "too few of its passes lie near those of the other biases, to tell it from the"
                " error of the ephemeris and from the solar wind"
            )
        else:
            reference = names[fit.reference[segment.series.spacecraft]]
            found[segment] = parameter(
                segment, known.value_ns, sigma_ns, f"relative to {reference}"
            )
            continue
        found[segment] = parameter(segment, math.nan, math.nan, why)

    for reference_segment in filter(lambda segment: fit and fit.is_reference(segment), found):
        spacecraft = reference_segment.series.spacecraft
        if not found[reference_segment].is_quoted:
            continue
        if sum(p.is_quoted and p.spacecraft == spacecraft for p in found.values()) > 1:
            why = "held at zero, since what the biases share cannot be told from the ephemeris"
            found[reference_segment] = parameter(reference_segment, 0.0, 0.0, why)
        else:
            why = "with no other bias to compare, it cannot be told from the ephemeris's error"
            found[reference_segment] = parameter(reference_segment, math.nan, math.nan, why)
    return found


def _density_parameter(
    entries: Sequence[Entry], measured: MeasuredPasses, fit: Biases | None
) -> Parameter:
    """Return the electron density at 1 AU, or the reason why it is not determined."""

    def withheld(why: str) -> Parameter:
        return Parameter(DENSITY, "", math.nan, math.nan, "cm-3", count, why)

    trusted = are_trusted(entries)
    rows = (fit.in_fit if fit else trusted) & (measured.wind_ns > 0)
    count = int(rows.sum())
    if not trusted.any():
        return withheld(_NONE_TRUSTED)
    if not count:
        return withheld("every pass in the fit has a plasma correction of its own")
    if (
        not fit
        or (degrees_of_freedom := fit.regression.degrees_of_freedom[rows].max())
        < _MIN_DEGREES_OF_FREEDOM
    ):
        return withheld(_TOO_FEW)
    value = float(fit.regression.values[len(fit.numbers)])
    sigma = fit.regression.sigma_of({len(fit.numbers): _student_factor(degrees_of_freedom)})
    if sigma > _MAX_DENSITY_SIGMA_CM3:
        return withheld(
            _scatter_reason(entries, fit, np.flatnonzero(rows).tolist())
            or "the angle from the Sun changes too little, or too slowly, to tell it from the"
            " error of the ephemeris"
        )
    if value < -3 * sigma:
        return withheld("it comes out negative, so the passes near the Sun have another error")
    return Parameter(DENSITY, "", value, sigma, "cm-3", count)


def _student_factor(degrees_of_freedom: float) -> float:
    """Return the standard deviation of Student's t, to inflate a sigma found from few passes."""
    degrees_of_freedom = max(degrees_of_freedom, _MIN_DEGREES_OF_FREEDOM)
    return math.sqrt(degrees_of_freedom / (degrees_of_freedom - 2))


def _is_quotable(bias_ns: float, sigma_ns: float) -> bool:
    return sigma_ns <= MAX_BIAS_SIGMA_NS or abs(bias_ns) > _SIGNIFICANT_SIGMAS * sigma_ns


def _scatter_reason(entries: Sequence[Entry], fit: Biases, rows: list[int]) -> str:
    """Return a message if these passes scatter too much for a result, or else ""."""
    orbit_ns = 1e9 * np.median([entries[row].orbit_sigma_s for row in rows])
    scatter_ns = np.hypot(fit.regression.pass_scatter_ns[rows].min(), orbit_ns)
    if scatter_ns <= MAX_BIAS_SIGMA_NS:
        return ""
    return f"the orbit's error, {scatter_ns:.0f} ns from pass to pass, swamps it"


def _add_regression_results(
    initial: MissionFit,
    entries: Sequence[Entry],
    measured: MeasuredPasses,
    fitted: Biases,
    known: Estimates,
) -> MissionFit:
    """Return the fit with each pass's ephemeris error, residuals and uncertainties filled in."""
    regression, count = fitted.regression, len(entries)
    # The regression lacks the bias of a second band, and of a segment with too few passes.
    second_band_ns, unknown_bias_ns = np.zeros(count), np.full(count, MAX_BIAS_SIGMA_NS)
    bias_sigma_ns, has_bias = np.full(count, MAX_BIAS_SIGMA_NS), np.zeros(count, dtype=np.bool_)
    for segment, estimate in known.biases.items():
        rows = known.members[segment]
        has_bias[rows], unknown_bias_ns[rows] = True, estimate.extra_scatter_ns
        is_quoted = np.isfinite(initial.bias_ns[rows[0]])
        bias_sigma_ns[rows] = (
            estimate.sigma_ns if is_quoted else min(estimate.sigma_ns, MAX_BIAS_SIGMA_NS)
        )
        if segment not in fitted.numbers:
            second_band_ns[rows] = estimate.value_ns

    is_known = np.isfinite(regression.curve_ns) & (
        regression.degrees_of_freedom >= _MIN_DEGREES_OF_FREEDOM
    )
    is_determined = is_known & (
        regression.curve_sigma_ns <= np.maximum(MAX_BIAS_SIGMA_NS, 3 * regression.sigma_ns)
    )
    inflation = np.array([_student_factor(each) for each in regression.degrees_of_freedom.tolist()])
    scatter_ns = np.where(
        regression.degrees_of_freedom >= _MIN_DEGREES_OF_FREEDOM,
        regression.sigma_ns * inflation,
        np.nan,
    )
    if initial.density.is_quoted:
        wind_sigma_ns = initial.density.sigma * measured.wind_ns
    else:
        wind_sigma_ns = _uncorrected_wind_ns(entries, measured)
    range_sigma_ns = np.sqrt(scatter_ns**2 + bias_sigma_ns**2 + wind_sigma_ns**2)
    return replace(
        initial,
        ephemeris_ns=np.where(is_determined, regression.curve_ns, np.nan),
        ephemeris_sigma_ns=np.where(is_determined, regression.curve_sigma_ns * inflation, np.nan),
        curve_ns=np.where(is_known, regression.curve_ns, np.nan),
        postfit_ns=np.where(is_known & has_bias, regression.postfit_ns - second_band_ns, np.nan),
        scatter_ns=scatter_ns,
        deleted_ns=np.where(is_known, regression.deleted_ns - second_band_ns, np.nan),
        deleted_sigma_ns=np.hypot(regression.deleted_sigma_ns, unknown_bias_ns),
        degrees_of_freedom=regression.degrees_of_freedom,
        range_sigma_ns=np.where(np.isnan(scatter_ns), initial.range_sigma_ns, range_sigma_ns),
    )


def _uncorrected_wind_ns(entries: Sequence[Entry], measured: MeasuredPasses) -> Floats:
    """Return the delay that the corona correction leaves, if the wind has its usual density."""
    corona_ns = 1e9 * np.array([entry.corona_s for entry in entries])
    delay_ns: Floats = np.abs(USUAL_ELECTRONS_CM3 * measured.wind_ns - corona_ns)
    return delay_ns


def _prior_sigma_ns(entries: Sequence[Entry], measured: MeasuredPasses) -> Floats:
    """Return the sigma of a range where there are too few passes to show their scatter."""
    known_ns = np.hypot(measured.noise_ns, _usual_plasma_ns(entries, measured))
    return np.hypot(known_ns, np.hypot(CALIBRATION_SIGMA_NS, MAX_BIAS_SIGMA_NS))


def _usual_plasma_ns(entries: Sequence[Entry], measured: MeasuredPasses) -> Floats:
    """Return the expected plasma error of a single-band pass, for use when there is no fit."""
    variability_ns = WIND_VARIATION * USUAL_ELECTRONS_CM3 * measured.wind_ns
    return np.hypot(_uncorrected_wind_ns(entries, measured), variability_ns)
