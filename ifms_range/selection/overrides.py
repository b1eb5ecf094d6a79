"""Options that reach further than was meant."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from ifms_range.diagnostics import Diagnostic
from ifms_range.options import remedies
from ifms_range.records.files import Pass
from ifms_range.selection import choices

# What each of these values is a property of.
_OWNERS: dict[str, Callable[[Pass], str]] = {
    "equipment_delay_ns": lambda each: each.station.name,
    "z_correction_ns": lambda each: each.station.name,
    "transponder_delay_ns": lambda each: each.spacecraft.name,
    "uplink_frequency_hz": lambda each: each.spacecraft.name,
}


def too_wide(passes: Sequence[Pass]) -> dict[str, list[Diagnostic]]:
    """By pass. Zero is no one's value: it switches a delay off."""
    reached = defaultdict(list)
    for each in passes:
        for option in _OWNERS:
            given = getattr(each.options.calibration, option)
            if value := given.get(each.ranging.bands[-1]) if isinstance(given, dict) else given:
                reached[option, each.rule.name_of(option), value].append(each)
    doubts = defaultdict(list)
    for (option, name, _), members in reached.items():
        owners = sorted(set(map(_OWNERS[option], members)))
        if len(owners) == 1:
            continue
        for each in members:
            narrower = narrowest(option, each)
            doubts[each.name].append(choices.wide_override(name, owners, narrower))
    return doubts


def station_entry(origin: Pass) -> str:
    """The place of a pass's station in the options."""
    antenna = origin.ranging.files[0].station_id[:-1]
    key = antenna if antenna in origin.options.catalogue.stations else antenna[:2]
    return f"catalogue.stations.{key}"


def narrowest(option: str, origin: Pass) -> str:
    """The line that gives a delay so that it reaches no pass that it does not hold for."""
    for_its_bands = f"{{{origin.ranging.bands}: {remedies.SUPPLY}}}"
    if option == "z_correction_ns":
        return remedies.line(f"{station_entry(origin)}.{option}", for_its_bands)
    if option == "transponder_delay_ns":
        key = f"catalogue.spacecraft.{origin.ranging.files[0].spacecraft_id}.{option}"
        return remedies.line(key, f"{{{origin.options.calibration.transponder}: {for_its_bands}}}")
    return remedies.for_pass(origin.name, f"calibration.{option}", remedies.SUPPLY)
