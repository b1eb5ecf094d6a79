"""What a summary has found, in the sentences that its page and the terminal share."""

import math
from collections import Counter

from ifms_range import timescale
from ifms_range.mission.analysis import Mission
from ifms_range.mission.anomalies import LastingStep
from ifms_range.mission.entries import NOT_JUDGED
from ifms_range.mission.fit import Parameter


def counts(mission: Mission) -> str:
    names = {entry.product for entry in mission.entries}
    verdicts = Counter(entry.verdict for entry in mission.entries)
    states = Counter(status.state for status in mission.statuses.values())
    listed = ", ".join(
        f"{verdicts[word]} {word}"
        for word in ("good", "check", "suspect", NOT_JUDGED)
        if verdicts[word]
    )
    total = len(names | {name for name in mission.statuses if "/" not in name})
    others = ", ".join(f"{count} {state}" for state, count in sorted(states.items()))
    return (
        f"{len(names)} of {total} passes have products{': ' * bool(listed)}{listed}."
        f" {others}{'.' * bool(others)}"
    ).strip()


def value(parameter: Parameter) -> str:
    if math.isnan(parameter.value):
        return f"not determined: {parameter.note}"
    note = f" ({parameter.note})" if parameter.note else ""
    return f"{parameter.value:.2f} +- {parameter.sigma:.2f} {parameter.unit}{note}"


def step(found: LastingStep) -> str:
    first = found.first
    return (
        f"{timescale.iso(first.time_s)[:10]}, {first.station_name} ({first.station}) in"
        f" {first.band} band: the {found.quantity} steps by {found.size_ns:+.0f} ns from"
        f" {first.product} on. Likely cause: {found.cause}."
    )
