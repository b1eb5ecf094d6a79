"""Options that reach further than was meant."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from ifms_range.quality import choices, equipment
from ifms_range.quality.doubt import Doubt
from ifms_range.records.files import Pass

# What each of these values is a property of.
_OWNERS: dict[str, Callable[[Pass], str]] = {
    "equipment_delay_ns": lambda each: each.station.name,
    "z_correction_ns": lambda each: each.station.name,
    "transponder_delay_ns": lambda each: each.spacecraft.name,
    "uplink_frequency_hz": lambda each: each.spacecraft.name,
}


def too_wide(passes: Sequence[Pass]) -> dict[str, list[Doubt]]:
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
            narrower = equipment.narrowest(option, each)
            doubts[each.name].append(choices.wide_override(name, owners, narrower))
    return doubts
