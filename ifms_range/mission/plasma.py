"""Collect the electron content that two bands measure, and fit the solar wind's density to it.

    content - ionosphere = density x unit wind + delay between the bands + scatter

The orbit and the ephemeris cancel between the bands. So this estimate of the density is independent
of the one from single-band ranges, and the two are combined afterwards. See docs/plasma.md.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.diagnostics import Flag
from ifms_range.formats.ecsv import Described
from ifms_range.mission.biases import MIN_BIAS_PASSES
from ifms_range.mission.entries import Entry
from ifms_range.mission.fit import DENSITY, MAX_BIAS_SIGMA_NS, MissionFit, Parameter
from ifms_range.physics.constants import (
    INTER_BAND_SIGMA_S,
    TECU_PER_M2,
    USUAL_ELECTRONS_CM3,
    WIND_VARIATION,
)
from ifms_range.residuals.normal_points import Points
from ifms_range.stages.band_screening import UNUSUAL_PLASMA

_MAX_DENSITY_SIGMA_CM3 = USUAL_ELECTRONS_CM3 / 2  # as for single-band ranges
_OUTLIER_SIGMAS = 5.0
_PRIOR_PASSES = 2  # the usual variability of the wind counts as much as this many passes
_CM3_PER_M3 = 1e-6
_POINT_COLUMNS = {field.name for field in fields(Points)}


class Means(NamedTuple):
    """The means of one tracking's two-band normal points, with the names of `Points`."""

    content_tecu: float
    noise_tecu: float
    ionosphere_tecu: float  # NaN unless all the points have a model
    unit_wind_tecu: float
    per_ns_tecu: float
    solar_distance_km: float

    @classmethod
    def of(cls, points: Points) -> "Means":
        """Average the samples of the points, without any that may have slipped if others remain."""
        samples = points.samples * ~_may_have_slipped(points)
        share = samples / samples.sum() if samples.any() else points.samples / points.samples.sum()
        means = cls(*(float(share @ getattr(points, name)) for name in cls._fields))
        return means._replace(noise_tecu=float(np.linalg.norm(share * points.noise_tecu)))

    @property
    def beyond_ionosphere_tecu(self) -> float:
        """Return the content less the ionosphere, which stays in it where there is no model."""
        return self.content_tecu - float(np.nan_to_num(self.ionosphere_tecu))


@dataclass(frozen=True)
class TwoBandTracking:
    """The electron content that one tracking with two bands has measured."""

    row: int  # the index of the pass that gives it
    entry: Entry
    points: Points  # those that two bands correct, without the withheld ones
    means: Means
    is_trusted: bool
    band_delay_ns: float = math.nan  # S minus X, as fitted
    band_delay_sigma_ns: float = INTER_BAND_SIGMA_S * 1e9

    @property
    def offset_key(self) -> tuple[str, int, str, bool]:
        """Return what trackings have in common if they share a delay between the bands.

        Those without an ionosphere model are kept apart, since their offset includes its mean.
        """
        entry, has_model = self.entry, not math.isnan(self.means.ionosphere_tecu)
        return entry.spacecraft, entry.station, entry.uplink_band, has_model


class _Solution(NamedTuple):
    """A least-squares solution: the density in cm-3, and then each offset in ns."""

    values: Floats
    sigmas: Floats
    standardised: Floats  # each tracking's residual over its standard deviation
    cost: float  # minus twice the logarithm of the restricted likelihood


def _may_have_slipped(points: Points) -> Mask:
    """Return the points beyond a step or an unchecked gap. A tone period is thousands of TECU."""
    flagged: Mask = points.quality.astype(np.int64) & (Flag.DOUBTFUL_STEP | Flag.UNCHECKED_GAP) != 0
    return flagged


def trackings_of(
    entries: Sequence[Entry], primary: Ints, trusted: Mask, points: Mapping[str, Points]
) -> list[TwoBandTracking]:
    """Return the trackings that have two bands, in order of time.

    Each is represented by its primary pass, or by another if that one has no such points.
    """
    candidates = defaultdict(list)
    for row, entry in enumerate(entries):
        own = points[entry.log]
        if entry.counts and (rows := np.isfinite(own.content_tecu) & (own.withheld != 1)).any():
            own = Points(**{name: getattr(own, name)[rows] for name in _POINT_COLUMNS})
            is_trusted = (
                entry.is_trusted
                and bool(trusted[primary[row]])
                and UNUSUAL_PLASMA not in entry.reasons  # it may be an error of one band
                and not _may_have_slipped(own).all()
            )
            candidates[primary[row]].append(
                TwoBandTracking(row, entry, own, Means.of(own), is_trusted)
            )
    chosen = (
        min(found, key=lambda t: (t.row != first, not t.is_trusted, -len(t.points.time_s)))
        for first, found in candidates.items()
    )
    return sorted(chosen, key=lambda tracking: tracking.row)


def add_to_fit(
    fit: MissionFit, entries: Sequence[Entry], trackings: list[TwoBandTracking]
) -> tuple[MissionFit, list[TwoBandTracking]]:
    """Return the fit with the two-band passes taken in, and each tracking with its fitted delay."""
    used = [each for each in trackings if each.is_trusted]
    if len(used) < MIN_BIAS_PASSES:
        why = f"there are too few passes: with two bands it needs {MIN_BIAS_PASSES}"
        return _noted(fit, len(used), why), trackings
    solution = _fit(used)
    # A coronal mass ejection says nothing about the steady wind.
    while len(used) > MIN_BIAS_PASSES and np.abs(solution.standardised).max() > _OUTLIER_SIGMAS:
        del used[np.abs(solution.standardised).argmax()]
        solution = _fit(used)
    value, sigma = float(solution.values[0]), float(solution.sigmas[0])
    if value < -3 * sigma:
        why = "it comes out negative, so the differences between the bands have another error"
        return _noted(fit, len(used), why), trackings

    delays = _delay_parameters(used, solution)
    fit = replace(fit, band_delays=list(delays.values()))
    trackings = [
        replace(each, band_delay_ns=delay.value, band_delay_sigma_ns=delay.sigma)
        if (delay := delays.get(each.offset_key)) and delay.is_quoted
        else each
        for each in trackings
    ]
    density = _combined(fit.density, Parameter(DENSITY, "", value, sigma, "cm-3", len(used)))
    if density.sigma > _MAX_DENSITY_SIGMA_CM3:
        why = "the passes are too far from the Sun to tell it from the delay between the bands"
        return _noted(fit, len(used), why), trackings
    unit_wind_ns = 1e9 * np.array([entry.solar_wind_s for entry in entries])
    wind_ns = np.where(unit_wind_ns > 0, density.value * unit_wind_ns, 0.0)
    return replace(fit, density=density, solar_wind_ns=wind_ns), trackings


def _noted(fit: MissionFit, count: int, why: str) -> MissionFit:
    """Return the fit with the reason why two bands give no density, if it has no other passes."""
    if fit.density.passes or not count:
        return fit
    return replace(fit, density=replace(fit.density, passes=count, note=why))


def _combined(one_band: Parameter, two_bands: Parameter) -> Parameter:
    """Return the weighted mean of the two densities, with a wider sigma if they disagree."""
    if not one_band.is_quoted:
        return two_bands
    apart, variance = two_bands.value - one_band.value, one_band.sigma**2 + two_bands.sigma**2
    birge_ratio = max(1.0, abs(apart) / math.sqrt(variance))
    return replace(
        one_band,
        value=one_band.value + apart * one_band.sigma**2 / variance,
        sigma=one_band.sigma * two_bands.sigma / math.sqrt(variance) * birge_ratio,
        passes=one_band.passes + two_bands.passes,
    )


def _fit(trackings: Sequence[TwoBandTracking]) -> _Solution:
    """Fit the density and the offsets by weighted least squares.

    The scatter has two unknown parts, which restricted maximum likelihood (REML) estimates: the
    wind's variability, in proportion to its content, and a constant for the calibrations and the
    ionosphere model.
    """
    from scipy.optimize import minimize  # it is slow to load

    keys = sorted({each.offset_key for each in trackings})
    _, noise_tecu, _, wind_tecu, per_ns_tecu, _ = np.array([each.means for each in trackings]).T
    observed_tecu = np.array([each.means.beyond_ionosphere_tecu for each in trackings])
    design = np.zeros((len(trackings), 1 + len(keys)))
    design[:, 0] = wind_tecu
    design[range(len(design)), [1 + keys.index(t.offset_key) for t in trackings]] = per_ns_tecu
    prior = np.diag(np.r_[0.0, np.full(len(keys), MAX_BIAS_SIGMA_NS**-2)])
    usual_cm3 = WIND_VARIATION * USUAL_ELECTRONS_CM3

    def solve(logarithms: Floats) -> _Solution:
        variability_cm3, constant_tecu = np.exp(logarithms)
        # A pass too short to show its noise has only the other two parts.
        variance = np.nan_to_num(noise_tecu) ** 2 + constant_tecu**2
        variance += (variability_cm3 * wind_tecu) ** 2
        normal = design.T @ (design / variance[:, None]) + prior
        covariance = np.linalg.inv(normal)
        values = covariance @ design.T @ (observed_tecu / variance)
        standardised = (observed_tecu - design @ values) / np.sqrt(variance)
        cost = standardised @ standardised + values @ prior @ values
        cost += np.log(variance).sum() + np.linalg.slogdet(normal)[1]
        cost += _PRIOR_PASSES * (2 * logarithms[0] + (usual_cm3 / variability_cm3) ** 2)
        return _Solution(values, np.sqrt(np.diag(covariance)), standardised, float(cost))

    def cost_of(logarithms: Floats) -> float:
        return solve(logarithms).cost

    start = np.log([usual_cm3, INTER_BAND_SIGMA_S * 1e9 * per_ns_tecu.mean()])
    bounds = [(each - 7, each + 7) for each in start]  # a thousand times less or more
    best = solve(minimize(cost_of, start, bounds=bounds).x)
    return best._replace(sigmas=best.sigmas * _widening(best.standardised, len(keys) + 1))


def _widening(standardised: Floats, parameters: int) -> float:
    """Return the factor on a formal sigma, for few passes and for a wind that lasts between them.

    These are the standard deviation of Student's t, and that of the mean of an AR(1) process.
    """
    count = len(standardised)
    degrees_of_freedom = max(count - parameters, 1) + _PRIOR_PASSES
    squares = max(float(standardised @ standardised), count / 2)
    correlation = max(float(standardised[1:] @ standardised[:-1]) / squares, 0.0)
    effective_count = max(count * (1 - correlation) / (1 + correlation), 1.0)
    return math.sqrt(degrees_of_freedom / (degrees_of_freedom - 2) * count / effective_count)


def _delay_parameters(
    trackings: Sequence[TwoBandTracking], solution: _Solution
) -> dict[tuple[str, int, str, bool], Parameter]:
    """Return each delay between the bands, where a model tells it from the ionosphere."""
    found = {}
    for number, key in enumerate(sorted({each.offset_key for each in trackings}), 1):
        spacecraft, station, uplink_band, has_model = key
        if not has_model:
            continue
        members = [each for each in trackings if each.offset_key == key]
        value, sigma = float(solution.values[number]), float(solution.sigmas[number])
        note = "with the mean error of the ionosphere model"
        if len(members) < MIN_BIAS_PASSES or sigma > MAX_BIAS_SIGMA_NS / 2:
            value = sigma = math.nan
            note = "too few of its passes are far from the Sun, to tell it from the solar wind"
        name, place = f"delay {station} S-X ({uplink_band} up)", members[0].entry.station_name
        found[key] = Parameter(name, spacecraft, value, sigma, "ns", len(members), note, place)
    return found


def table(trackings: Sequence[TwoBandTracking]) -> dict[str, Described]:
    """Return the columns of plasma.ecsv, which has a row for each two-band normal point."""
    counts = [len(each.points.time_s) for each in trackings]

    def of_points(name: str) -> Floats:
        return np.concatenate([np.empty(0), *(getattr(each.points, name) for each in trackings)])

    def repeated(values: Sequence[object], kind: type) -> Floats:
        return np.repeat(np.array(values, dtype=kind), counts)

    def of_entries(name: str, kind: type = str) -> Floats:
        return repeated([getattr(each.entry, name) for each in trackings], kind)

    def content(tecu: Floats, description: str) -> Described:
        return np.round(tecu * 1e3) * (TECU_PER_M2 / 1e3), "m-2", description

    noise_tecu, per_ns_tecu = of_points("noise_tecu"), of_points("per_ns_tecu")
    delay_ns = repeated([each.band_delay_ns for each in trackings], float)
    are_trusted = (each.is_trusted & ~_may_have_slipped(each.points) for each in trackings)
    return {
        "time": (of_points("time_s"), "", "UTC at ground reception, of the normal point"),
        "product": (of_entries("product"), "", "The pass that stands for the tracking"),
        "station": (of_entries("station", int), "", "Its number"),
        "tec": content(of_points("content_tecu"), "Of the downlink, with the Earth's ionosphere"),
        "tec_sigma": content(
            np.hypot(noise_tecu, INTER_BAND_SIGMA_S * 1e9 * per_ns_tecu),
            f"tec_noise, with {INTER_BAND_SIGMA_S * 1e9:g} ns between the bands, which rows share",
        ),
        "ionosphere_tec": content(
            of_points("ionosphere_tecu"), "The Earth's part of tec, by the ionosphere model"
        ),
        "solar_distance": (
            of_points("solar_distance_km"),
            "km",
            "From the Sun's centre, of the ray's closest approach",
        ),
        "solar_latitude": (of_points("solar_latitude_deg"), "deg", "Heliographic, of that point"),
        "tec_noise": content(noise_tecu, "The part of tec_sigma from the receivers' noise"),
        "band_delay_tec": content(
            delay_ns * per_ns_tecu, "The part of tec that the fitted delay between the bands gives"
        ),
        "wind_path": (
            (of_points("unit_wind_tecu") * TECU_PER_M2 * _CM3_PER_M3).round(),
            "m",
            "The content of a wind that falls as 1/r^2, over its density at 1 AU",
        ),
        "sun_angle": (of_points("sun_angle_deg"), "deg", "Sun-Earth-spacecraft"),
        "spacecraft": (of_entries("spacecraft"), "", ""),
        "trusted": (
            np.concatenate([np.empty(0, dtype=np.bool_), *are_trusted]),
            "",
            "Not suspect, standing out, unusual plasma, or beyond a step or an unchecked gap",
        ),
        "verdict": (of_entries("verdict"), "", "Of the pass"),
        "reasons": (of_entries("reasons"), "", "For the verdict"),
    }
