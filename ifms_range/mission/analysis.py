"""The passes of a mission, and all that follows from them together."""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ifms_range.arrays import Mask
from ifms_range.errors import InputError
from ifms_range.excerpts import some_of
from ifms_range.mission import anomalies, calibrations, corona, trackings
from ifms_range.mission import entries as pass_entries
from ifms_range.mission.anomalies import LastingStep
from ifms_range.mission.corona import Advice
from ifms_range.mission.entries import Entry
from ifms_range.mission.fit import MissionFit, fit
from ifms_range.options import remedies, rules
from ifms_range.options.models import STANDS_OUT, Options
from ifms_range.products import logs, migrate
from ifms_range.products.index import Index, Product
from ifms_range.records.points import Points

_MOST_WARNINGS = 5  # about single passes, since cron mails them every night


@dataclass(frozen=True)
class Mission:
    entries: list[Entry]  # in order of time
    index: Index
    fit: MissionFit
    standing_out: Mapping[int, str]
    steps: list[LastingStep]
    rejected: Mapping[int, str]  # those that stand out, unless the options accept that

    @property
    def pending(self) -> list[Product]:
        """The passes that have products, which may be out of date."""
        return [each for each in self.index.listed if each.is_pending]

    @property
    def corona_advice(self) -> Advice | None:
        return corona.advice(self.entries, self.fit.density)

    @cached_property
    def trusted(self) -> Mask:
        """The passes that give a range: one for each tracking, where nothing speaks against it."""
        return np.array(
            [
                entry.is_trusted and self.fit.leader[row] == row and row not in self.rejected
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
        found = [(self.entries[row].product, cause) for row, cause in self.rejected.items()]
        warnings = [
            f"{name} stands out, so it gives no range and counts as suspect for a delivery. It is"
            f" {cause}. If it is wrong, add {remedies.skip(name, STANDS_OUT)}; if it is right,"
            f" {remedies.accept(name, STANDS_OUT)}."
            for name, cause in found[-_MOST_WARNINGS:]
        ]
        if earlier := [name for name, _ in found[:-_MOST_WARNINGS]]:
            warnings.append(
                f"The same holds for {len(earlier)} more that stand out ({some_of(earlier, 3)})."
                " summary/passes.ecsv has them all, in stands_out and likely_cause. Skip or accept"
                " each; or, if all are right, add"
                f" {remedies.line('quality.accept', f'[{STANDS_OUT}]')}."
            )
        return warnings


def mixed_z_signs(entries: Iterable[Entry]) -> list[str]:
    """A warning, if these passes do not all have the same sign."""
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
            found.append(pass_entries.of(product, record, points[product.key]))
    return analyse(found, replace(index, warnings=warnings), options), points


def analyse(entries: Iterable[Entry], index: Index, options: Options | None = None) -> Mission:
    """Fit the passes and find the outliers. The options say which of those the user accepts."""
    ordered = sorted(entries, key=lambda entry: (entry.time_s, entry.product))
    miscalibrated = calibrations.faulty(ordered)
    # Several in a row would pass for scatter, so the fit must not see them.
    screened = [
        replace(entry, verdict="suspect") if row in miscalibrated else entry
        for row, entry in enumerate(ordered)
    ]
    fitted = fit(screened)
    odd = dict(sorted((anomalies.standing_out(ordered, fitted) | miscalibrated).items()))
    steps = anomalies.lasting_steps(ordered, fitted, miscalibrated)
    rejected = {
        row: cause
        for row, cause in odd.items()
        if not (options and rules.accepts(ordered[row].product, STANDS_OUT, options))
    }
    # Where only one unit or band is off, another gives the tracking's range.
    fitted = replace(fitted, leader=trackings.leaders(ordered, rejected))
    return Mission(ordered, index, fitted, odd, steps, rejected)
