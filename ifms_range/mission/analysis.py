"""Read and analyse all the passes of a mission, and describe the results in sentences.

The HTML page and the terminal show the same sentences.
"""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Mask
from ifms_range.errors import InputError
from ifms_range.excerpts import some_of
from ifms_range.mission import anomalies, plasma
from ifms_range.mission.anomalies import LastingStep
from ifms_range.mission.entries import Entry, make_entry, primary_passes
from ifms_range.mission.fit import MissionFit, Parameter, fit_mission
from ifms_range.mission.orbits import correct_orbits
from ifms_range.options import remedies, rules
from ifms_range.options.models import STANDS_OUT, Options
from ifms_range.physics.constants import AU_KM, SUN_RADIUS_KM
from ifms_range.residuals.normal_points import Points
from ifms_range.store import logs, migrate
from ifms_range.store.manifest import NOT_JUDGED
from ifms_range.store.states import Index, Product, State

_ADVICE_SIGMAS = (
    2.0  # within this of the fit, a new value would only make every pass due for nothing
)
_ROUNDING = 0.02  # what the printed digits and the logs of 0.1.0 allow

_MAX_WARNINGS = 5  # about single passes, since cron mails them every night

_STATE_LABELS = {State.NO_RAW_FILES: "with no raw files"}


class Advice(NamedTuple):
    """A recommendation for the option `calibration.corona`."""

    message: str
    lines: list[str]  # the same option, level by level


@dataclass(frozen=True)
class Mission:
    """The passes of a mission, with their fit, outliers and steps. Mappings are by entry index."""

    entries: list[Entry]  # in order of time
    index: Index
    fit: MissionFit
    standing_out: Mapping[int, str]  # the outliers, each with its likely cause
    steps: list[LastingStep]
    rejected: Mapping[int, str]  # the outliers that the options do not accept
    two_bands: Sequence[plasma.TwoBandTracking] = ()

    @property
    def pending(self) -> list[Product]:
        """Return the passes whose existing products may be out of date."""
        return [each for each in self.index.listed if each.is_pending]

    @property
    def corona_advice(self) -> Advice | None:
        return advise_on_corona(self.entries, self.fit.density)

    @cached_property
    def trusted(self) -> Mask:
        """Return which passes give a range: the trusted primary passes that are not rejected."""
        return np.array(
            [
                entry.is_trusted and self.fit.primary[row] == row and row not in self.rejected
                for row, entry in enumerate(self.entries)
            ],
            dtype=np.bool_,
        )

    @property
    def warnings(self) -> list[str]:
        counted = [entry for entry in self.entries if entry.counts]
        return [*self.index.warnings, *self.index.remarks, *mixed_z_signs(counted)]

    @property
    def outlier_warnings(self) -> list[str]:
        """Return a warning for each of the latest rejected passes, and one for all the others."""
        found = [(self.entries[row], cause) for row, cause in self.rejected.items()]
        warnings = [_outlier_warning(entry, cause) for entry, cause in found[-_MAX_WARNINGS:]]
        if earlier := [entry.product for entry, _ in found[:-_MAX_WARNINGS]]:
            warnings.append(
                f"The same holds for {len(earlier)} more that stand out ({some_of(earlier, 3)})."
                " summary/passes.ecsv has them all, in stands_out and likely_cause. Skip or accept"
                " each; or, if all are right, add"
                f" {remedies.line('quality.accept', f'[{STANDS_OUT}]')}."
            )
        return warnings


def _outlier_warning(entry: Entry, cause: str) -> str:
    name = entry.product
    warning = (
        f"{name} stands out, so it gives no range and counts as suspect for a delivery. It is"
        f" {cause}. If it is wrong, add {remedies.skip(name, STANDS_OUT)}; if it is right,"
        f" {remedies.accept(name, STANDS_OUT)}."
    )
    if entry.verdict == "suspect":
        warning += " Its own verdict is suspect too, so also accept the diagnostics in its log."
    return warning


def read_mission(index: Index, options: Options) -> tuple[Mission, dict[str, Points]]:
    """Read and analyse the listed products. Returns also the normal points of each, by its log.

    A log that cannot be read costs only its own pass, and adds a warning.
    """
    earlier, warnings = migrate.EarlierPoints(options), list(index.warnings)
    found, points = [], {}
    for product in index.listed:
        path = os.path.join(options.output.directory, product.key)
        try:
            record = logs.read(path)
            points[product.key] = logs.points_of(record, path, earlier)
        except InputError as error:
            warnings.append(f"{product.name} is left out: {error}")
        else:
            found.append(make_entry(product, record, points[product.key]))
    mission = analyse(found, replace(index, warnings=warnings), options)
    trackings = plasma.trackings_of(mission.entries, mission.fit.primary, mission.trusted, points)
    fitted, trackings = plasma.add_to_fit(mission.fit, mission.entries, trackings)
    return replace(mission, fit=fitted, two_bands=trackings), points


def analyse(entries: Iterable[Entry], index: Index, options: Options | None = None) -> Mission:
    """Fit the passes and find the outliers. The options say which of those the user accepts."""
    ordered = correct_orbits(sorted(entries, key=lambda entry: (entry.time_s, entry.product)))
    miscalibrated = anomalies.find_bad_calibrations(ordered)
    # Several in a row would inflate the scatter, so they are excluded from the fit.
    screened = [
        replace(entry, verdict="suspect") if row in miscalibrated else entry
        for row, entry in enumerate(ordered)
    ]
    fitted = fit_mission(screened)
    outliers = dict(sorted((anomalies.find_outliers(ordered, fitted) | miscalibrated).items()))
    steps = anomalies.find_lasting_steps(ordered, fitted, miscalibrated)
    rejected = {
        row: cause
        for row, cause in outliers.items()
        if not (options and rules.accepts(ordered[row].product, STANDS_OUT, options))
    }
    # Where only one unit or band is off, another gives the tracking's range.
    fitted = replace(fitted, primary=primary_passes(ordered, rejected))
    return Mission(ordered, index, fitted, outliers, steps, rejected)


def advise_on_corona(entries: Sequence[Entry], density: Parameter) -> Advice | None:
    """Recommend the corona term that would remove the fitted solar wind from the products.

    Return None if the density is not determined, or is too small to be worth a correction.
    """
    passes = [entry for entry in entries if entry.counts and entry.solar_wind_s > 0]
    if not (density.value > 0 and passes):
        return None
    taken_off_cm3 = float(np.median([entry.corona_s / entry.solar_wind_s for entry in passes]))
    allowed_cm3 = max(_ADVICE_SIGMAS * density.sigma, _ROUNDING * taken_off_cm3)
    if abs(density.value - taken_off_cm3) <= allowed_cm3:
        followed = Advice("calibration.corona takes this solar wind off the ranges already.", [])
        return followed if taken_off_cm3 else None
    density_m3 = density.value * 1e6 * (AU_KM / SUN_RADIUS_KM) ** 2
    term = f"{{density_m3: {density_m3:.3e}, exponent: 2}}"
    lines, line = (
        ["calibration:", "  corona:", f"    - {term}"],
        remedies.line("calibration.corona", f"[{term}]"),
    )
    if not taken_off_cm3:
        return Advice(f"To take this solar wind off the ranges, add {line}.", lines)
    return Advice(
        f"calibration.corona takes off about {taken_off_cm3:.2f} cm-3. To take off this solar wind"
        f" instead, replace all its terms: {line}.",
        lines,
    )


def mixed_z_signs(entries: Iterable[Entry]) -> list[str]:
    """Return a warning if these passes do not all apply the Z-correction with the same sign."""
    by_sign = defaultdict(list)
    for entry in entries:
        by_sign[entry.z_sign].append(entry)
    if len(by_sign) < 2:
        return []
    fewer, more = sorted(by_sign.values(), key=len)
    largest_ns = np.fmax.reduce([abs(entry.z_s) for entry in (*fewer, *more)], initial=0) * 1e9
    return [
        f"The sign of the Z-correction is mixed: z_correction_sign is {more[0].z_sign} in"
        f" {len(more)} passes, and {fewer[0].z_sign} in {len(fewer)}"
        f" ({some_of([entry.product for entry in fewer], 3)}). Their ranges differ by twice the"
        f" correction, up to {2 * largest_ns:.0f} ns. Give calibration.z_correction_sign once for"
        " all passes, and not under passes."
    ]


def describe_counts(mission: Mission) -> str:
    """Return a sentence that counts the passes by verdict and by state."""
    verdicts = Counter(entry.verdict for entry in mission.entries)
    present = [word for word in ("good", "check", "suspect", NOT_JUDGED) if verdicts[word]]
    sentence = f"{len(mission.entries)} of {len(mission.index.shown)} passes have products"
    if present:
        sentence += ": " + ", ".join(f"{verdicts[word]} {word}" for word in present)
    states = Counter(each.state for each in mission.index.shown)
    others = [
        f"{states[each]} {_STATE_LABELS.get(each, each)}"
        for each in State
        if states[each] and each != State.CURRENT
    ]
    return f"{sentence}. {', '.join(others)}." if others else f"{sentence}."


def describe_state(product: Product) -> str:
    return f"{product.name}, {product.state}: {product.reason}"


def describe_parameter(parameter: Parameter) -> str:
    """Return a parameter's value and sigma as text, or the reason why it has none."""
    if not parameter.is_quoted:
        return f"not determined: {parameter.note}"
    if not parameter.sigma:
        return f"0 {parameter.unit} ({parameter.note})"
    note = f" ({parameter.note})" if parameter.note else ""
    return f"{parameter.value:.2f} +- {parameter.sigma:.2f} {parameter.unit}{note}"


def ephemeris_errors(mission: Mission) -> list[str]:
    """Return a line for each ephemeris, with the range of its fitted smooth error."""
    found = defaultdict(list)
    for entry, error_ns in zip(mission.entries, mission.fit.ephemeris_ns.tolist(), strict=True):
        if entry.is_trusted and not math.isnan(error_ns):
            found[entry.spacecraft, entry.ephemeris or "the prediction"].append(error_ns)
    return [
        f"smooth error of {ephemeris}, from {spacecraft}: {min(errors_ns):+.0f} to"
        f" {max(errors_ns):+.0f} ns, with the bias that is held"
        for (spacecraft, ephemeris), errors_ns in found.items()
    ]


def describe_step(found: LastingStep) -> str:
    first = found.first
    return (
        f"{timescale.iso(first.time_s)[:10]}, {first.station_name} ({first.station}) in"
        f" {first.band} band: the {found.quantity} steps by {found.size_ns:+.0f} ns from"
        f" {first.product} on. Likely cause: {found.cause}."
    )
