"""What a summary has found, in the sentences that its page and the terminal share."""

import math
from collections import Counter, defaultdict

from ifms_range import timescale
from ifms_range.mission.analysis import Mission
from ifms_range.mission.anomalies import LastingStep
from ifms_range.mission.parameters import Parameter
from ifms_range.products.index import Product, State
from ifms_range.products.record import NOT_JUDGED

_COUNTED = {State.NO_RAW_FILES: "with no raw files"}


def counts(mission: Mission) -> str:
    verdicts = Counter(entry.verdict for entry in mission.entries)
    words = [word for word in ("good", "check", "suspect", NOT_JUDGED) if verdicts[word]]
    sentence = f"{len(mission.entries)} of {len(mission.index.shown)} passes have products"
    if words:
        sentence += ": " + ", ".join(f"{verdicts[word]} {word}" for word in words)
    states = Counter(each.state for each in mission.index.shown)
    others = [
        f"{states[each]} {_COUNTED.get(each, each)}"
        for each in State
        if states[each] and each != State.CURRENT
    ]
    return f"{sentence}. {', '.join(others)}." if others else f"{sentence}."


def state(product: Product) -> str:
    return f"{product.name}, {product.state}: {product.reason}"


def value(parameter: Parameter) -> str:
    if not parameter.is_quoted:
        return f"not determined: {parameter.note}"
    if not parameter.sigma:
        return f"0 {parameter.unit} ({parameter.note})"
    note = f" ({parameter.note})" if parameter.note else ""
    return f"{parameter.value:.2f} +- {parameter.sigma:.2f} {parameter.unit}{note}"


def ephemeris_errors(mission: Mission) -> list[str]:
    """How far the fitted smooth error of each ephemeris reaches."""
    found = defaultdict(list)
    for entry, error_ns in zip(mission.entries, mission.fit.ephemeris_ns.tolist(), strict=True):
        if entry.is_trusted and not math.isnan(error_ns):
            found[entry.spacecraft, entry.ephemeris or "the prediction"].append(error_ns)
    return [
        f"smooth error of {ephemeris}, from {spacecraft}: {min(errors_ns):+.0f} to"
        f" {max(errors_ns):+.0f} ns, with the bias that is held"
        for (spacecraft, ephemeris), errors_ns in found.items()
    ]


def step(found: LastingStep) -> str:
    first = found.first
    return (
        f"{timescale.iso(first.time_s)[:10]}, {first.station_name} ({first.station}) in"
        f" {first.band} band: the {found.quantity} steps by {found.size_ns:+.0f} ns from"
        f" {first.product} on. Likely cause: {found.cause}."
    )
