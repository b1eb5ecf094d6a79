"""The passes of a mission, and all that follows from them together."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ifms_range.mission import anomalies
from ifms_range.mission.anomalies import LastingStep
from ifms_range.mission.entries import Entry
from ifms_range.mission.fit import Fit, fit
from ifms_range.products.status import Status


@dataclass(frozen=True)
class Mission:
    entries: list[Entry]  # in order of time
    statuses: Mapping[str, Status]
    fit: Fit
    standing_out: Mapping[int, str]
    steps: list[LastingStep]


def analyse(entries: Iterable[Entry], statuses: Mapping[str, Status]) -> Mission:
    ordered = sorted(entries, key=lambda entry: (entry.time_s, entry.product))
    fitted = fit(ordered)
    odd = anomalies.standing_out(ordered, fitted)
    return Mission(ordered, statuses, fitted, odd, anomalies.lasting_steps(ordered, fitted, odd))
