"""Options that reach further than was meant, and entries of `passes` that reach nothing."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence

from ifms_range import timescale
from ifms_range.options import rules
from ifms_range.options.models import Options
from ifms_range.options.rules import Ignored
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
        for each in members if owners[1:] else ():
            narrower = equipment.narrowest(option, each)
            doubts[each.name].append(choices.wide_override(name, owners, narrower))
    return doubts


def unmatched(options: Options, passes: Sequence[Pass], paths: Collection[str]) -> Iterator[str]:
    for pattern, entry in options.passes.items():
        matched = [each for each in passes if rules.matches(each.name, pattern)]
        if not matched:
            yield f"passes.{pattern} matches no pass, so it does nothing. Check the name."
            continue
        for start, end in entry.exclude:
            start_s, end_s = timescale.parse([start, end])
            if not any(start_s <= each.last_s and end_s >= each.first_s for each in matched):
                yield (
                    f"passes.{pattern}.exclude: {start} to {end} matches no sample. Times are"
                    " UTC at reception."
                )
        for ignored in entry.ignore:
            if not any(map(Ignored((ignored,)).__contains__, paths)):
                yield (
                    f"passes.{pattern}.ignore: {ignored} matches no input file. Paths are"
                    " relative to the options file."
                )
