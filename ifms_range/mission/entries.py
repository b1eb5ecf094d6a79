"""Reduce each pass to one entry, and group the entries by tracking and by bias.

A tracking is one signal, which several IFMS units or bands may have recorded. Its primary pass
represents it in the fit. A bias series holds the passes of one spacecraft, station and link.
Lasting steps divide a series into segments, and each segment has one bias.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.inputs.recordings import SOURCES
from ifms_range.physics.constants import EARTH
from ifms_range.residuals.normal_points import Points
from ifms_range.residuals.orbit_fit import NO_EVIDENCE, OrbitFit
from ifms_range.store.manifest import Ends, PassRecord
from ifms_range.store.states import Product, State

_MAX_TIME_OFFSET_S = 600.0  # the real pass's residual drifts by 4 ns in this time


@dataclass(frozen=True)
class Entry:
    """One pass, reduced to its values at mid-pass. NaN means that a value is not available."""

    product: str
    log: str  # within the output folder
    state: str
    release: str
    link: str  # to its report or else its log, from the output folder
    simulated: bool
    spacecraft: str
    station: int
    station_name: str
    unit: int
    uplink_band: str
    band: str
    verdict: str
    reasons: str
    warnings: int
    samples: int
    withheld: int  # of the samples
    is_all_withheld: bool  # of its normal points
    time_s: float
    first_s: float
    last_s: float
    residual_s: float
    equipment_s: float
    transponder_s: float
    z_s: float
    z_sign: str
    period_s: float  # of the tone
    plasma_source: str
    sun_angle_deg: float
    orbit: str
    planets: str
    ephemeris: str  # the kernels of the Earth and the target; empty if they were not used
    ends: Ends
    solar_wind_s: float  # for 1 electron/cm3 at 1 AU, where there is no differential range
    corona_s: float  # what calibration.corona has already taken off
    sigma_s: float
    plasma_sigma_s: float
    to_target_s: float
    accepts_outdated: bool = False
    orbit_fit: OrbitFit | None = None  # None without an orbit about the target
    orbit_correction_s: float = 0.0  # the orbit's part of the residual: see `correct_orbits`
    orbit_sigma_s: float = 0.0  # of that correction

    @property
    def counts(self) -> bool:
        """Return whether the product's state allows its use in a summary or a delivery."""
        return Product(
            self.product, State(self.state), accepts_outdated=self.accepts_outdated
        ).counts

    @property
    def is_trusted(self) -> bool:
        """Return whether the pass may be fitted, and be a reference for its neighbours."""
        has_a_range = not (math.isnan(self.residual_s) or self.is_all_withheld)
        return self.counts and self.verdict != "suspect" and has_a_range

    @property
    def corrected_s(self) -> float:
        """Return the residual without the orbit's error."""
        return self.residual_s - self.orbit_correction_s

    @property
    def curve(self) -> str:
        """Return a key that is equal for passes which share one smooth ephemeris error."""
        return f"{self.spacecraft} {self.ephemeris}"

    @property
    def two_band_sigma_s(self) -> float:
        """Return the sigma of a dual-band plasma correction, or zero for a single band.

        For a single band, the mission's fit estimates the plasma scatter.
        """
        return self.plasma_sigma_s if self.plasma_source == "differential" else 0.0


class BiasSeries(NamedTuple):
    """The key of the passes that share a bias, unless a lasting step separates them."""

    spacecraft: str
    station: int
    band: str
    link: str  # the uplink band, and whether the plasma correction is dual-band


class BiasSegment(NamedTuple):
    """The part of a bias series between two lasting steps. It has one bias."""

    series: BiasSeries
    steps_before: int


StepTimes = Mapping[BiasSeries, list[float]]  # the time of the first pass after each step, in order


def make_entry(product: Product, record: PassRecord, points: Points) -> Entry:
    """Return a pass's entry, from its points on the trusted side of any step, gap or jump."""
    rows, jumps_before = points.for_the_range(record.target_jumps_s)
    arc_start = ("", *record.target_jumps)[jumps_before]
    share = points.samples[rows] / points.samples[rows].sum()
    middle = rows[np.abs(points.time_s[rows] - share @ points.time_s[rows]).argmin()]
    weights = _weights_at(points.time_s[middle], points.time_s[rows], share)
    is_calibrated = record.residual_mean_ns is not None
    reports = (each.path for each in record.products if each.path.endswith(".HTML"))
    tables = [each.name for each in record.inputs_of("predict")]
    first_s, last_s = record.span_s
    return Entry(
        product=record.product,
        log=product.key,
        state=product.state.value,
        accepts_outdated=product.accepts_outdated,
        release=record.release,
        link=next(reports, product.key),
        simulated=record.simulated,
        spacecraft=record.spacecraft,
        station=record.station,
        station_name=record.station_name,
        unit=record.unit,
        uplink_band=record.uplink_band,
        band=record.band,
        verdict=record.verdict,
        reasons=", ".join(record.reasons),
        warnings=record.warnings,
        samples=record.rows,
        withheld=record.withheld_rows,
        is_all_withheld=bool((points.withheld == 1).all()),
        time_s=float(points.time_s[middle]),
        first_s=first_s,
        last_s=last_s,
        residual_s=float(weights @ points.residual_s[rows]) if is_calibrated else math.nan,
        equipment_s=_seconds(record.equipment_delay_ns),
        transponder_s=_seconds(record.transponder_delay_ns),
        z_s=_seconds(record.z_correction_ns),
        z_sign=record.z_sign,
        period_s=1 / record.tone_hz,
        plasma_source=SOURCES[np.bincount(points.source[rows].astype(np.int64), share).argmax()],
        sun_angle_deg=float(points.sun_angle_deg[middle]),
        orbit=" + ".join(tables or record.served.get(record.bodies[0], [])),
        planets=" + ".join(record.served.get(EARTH, [])),
        ephemeris="" if math.isnan(points.to_target_s[middle]) else _ephemeris(record, arc_start),
        ends=record.ends,
        solar_wind_s=float(share @ points.solar_wind_s[rows]),
        corona_s=float(share @ points.corona_s[rows]),
        sigma_s=float(np.linalg.norm(weights * points.sigma_s[rows])),
        plasma_sigma_s=float(share @ points.plasma_sigma_s[rows]),
        to_target_s=float(points.to_target_s[middle]),
        orbit_fit=_orbit_fit(
            record,
            bool(np.isfinite(points.to_target_s[middle])),
            float((weights - share) @ points.residual_s[rows]),
        ),
    )


def _orbit_fit(record: PassRecord, has_a_range: bool, shift_s: float) -> OrbitFit | None:
    """Return the fit of the orbit's error, for a residual that is `shift_s` from the mean."""
    if fit := record.orbit_fit:
        return fit._replace(correction_ns=tuple(ns + shift_s * 1e9 for ns in fit.correction_ns))
    is_a_spacecraft = record.bodies[0] < 0  # by NAIF's numbers
    return NO_EVIDENCE if has_a_range and is_a_spacecraft else None


def _weights_at(at_s: float, time_s: Floats, share: Floats) -> Floats:
    """Return the weights of the mean or, if the mean time is in a gap, of a line fit at `at_s`.

    The light time to the target is computed for `at_s`. A drifting ephemeris error cancels only if
    the residual refers to the same time.
    """
    mean_s = share @ time_s
    if abs(at_s - mean_s) < _MAX_TIME_OFFSET_S:
        return share
    since_s = time_s - mean_s
    weights: Floats = share * (1 + since_s * (at_s - mean_s) / (share @ since_s**2))
    return weights


def _ephemeris(record: PassRecord, arc_start: str) -> str:
    """Name the target, and the kernels used for it, for its barycentre and for the Earth."""
    target = record.ends.target_id
    bodies = (EARTH, target, target // 100 if 100 < target < 1000 else target)
    files = dict.fromkeys(name for body in bodies for name in record.served.get(body, []))
    description = f"{record.ends.target} in {' + '.join(files)}"
    return f"{description} after its jump at {arc_start}" if arc_start else description


def _seconds(nanoseconds: float | None) -> float:
    return math.nan if nanoseconds is None else nanoseconds * 1e-9


def are_trusted(entries: Sequence[Entry]) -> Mask:
    return np.array([entry.is_trusted for entry in entries], dtype=np.bool_)


def primary_passes(entries: Sequence[Entry], rejected: Container[int] = ()) -> Ints:
    """Return for each pass the index of its tracking's primary pass, which is usually itself.

    Passes of one spacecraft and station that overlap in time share the orbit error and the plasma,
    so they are one measurement. Any other trusted pass has priority over a `rejected` one.
    """
    primary = np.arange(len(entries))
    for rows in _overlapping(entries):
        chosen: list[int] = []
        for row in sorted(rows, key=lambda row: _priority(entries[row], row in rejected)):
            primary[row] = next((c for c in chosen if _overlap(entries[c], entries[row])), row)
            if primary[row] == row:
                chosen.append(row)
    return primary


def _priority(entry: Entry, is_rejected: bool) -> tuple[object, ...]:
    """Return a sort key that puts the best pass first.

    The unit counts before the number of samples, so that the chosen unit seldom changes.
    """
    return (
        not entry.is_trusted,
        entry.is_trusted and is_rejected,
        entry.plasma_source != "differential",
        entry.band != "X",  # which the plasma delays least
        entry.verdict != "good",
        entry.unit,
        -entry.samples,
        entry.product,
    )


def _overlap(one: Entry, other: Entry) -> bool:
    return one.first_s <= other.last_s and other.first_s <= one.last_s


def _overlapping(entries: Sequence[Entry]) -> Iterator[list[int]]:
    """Yield groups of passes, such that no pass overlaps a pass of another group in time."""
    by_link = defaultdict(list)
    for row, entry in enumerate(entries):
        by_link[entry.spacecraft, entry.station].append(row)
    for rows in by_link.values():
        chain: list[int] = []
        end_s = -np.inf
        for row in sorted(rows, key=lambda row: entries[row].first_s):
            if chain and entries[row].first_s > end_s:
                yield chain
                chain = []
            chain.append(row)
            end_s = max(end_s, entries[row].last_s)
        yield chain


def series_of(entry: Entry) -> BiasSeries:
    link = f"{entry.uplink_band} up"
    if entry.plasma_source == "differential":
        link += ", two bands"
    return BiasSeries(entry.spacecraft, entry.station, entry.band, link)


def segments(entries: Sequence[Entry], step_times: StepTimes) -> dict[BiasSegment, list[int]]:
    """Return the indices of the passes in each segment."""
    found = defaultdict(list)
    for row, entry in enumerate(entries):
        series = series_of(entry)
        found[BiasSegment(series, bisect_right(step_times.get(series, []), entry.time_s))].append(
            row
        )
    return dict(sorted(found.items()))


def bias_names(
    entries: Sequence[Entry], members: Mapping[BiasSegment, list[int]], trusted: Mask
) -> dict[BiasSegment, str]:
    """Return the name of each segment's bias, such as "bias 32 X".

    For each station and band, the most used link and the longest segment have no suffix.
    """
    sizes = {segment: int(trusted[rows].sum()) for segment, rows in members.items()}
    totals: dict[BiasSeries, int] = defaultdict(int)
    for segment, size in sizes.items():
        totals[segment.series] += size
    found = {}
    for segment, rows in members.items():
        series = segment.series
        links = [other for other in totals if other[:3] == series[:3]]
        parts = [other for other in members if other.series == series]
        name = f"bias {series.station} {series.band}"
        if series != max(links, key=totals.__getitem__):
            name += f" ({series.link})"
        if segment != max(parts, key=sizes.__getitem__):
            name += f" from {timescale.iso(entries[rows[0]].time_s)[:10]}"
        found[segment] = name
    return found
