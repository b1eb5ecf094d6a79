"""Apply the `passes` section of the options to one pass."""

import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cache, cached_property
from itertools import accumulate
from typing import Any

from ifms_range.options.models import Options, is_glob, shaping_products

_SECTIONS = ("calibration", "quality")


@dataclass(frozen=True)
class Ignored:
    """Tests with `in` whether a path matches the files, folders and globs to be ignored."""

    patterns: tuple[str, ...] = ()

    def __contains__(self, path: object) -> bool:
        name = str(path).lower()
        literal, globs = self._index
        return not literal.isdisjoint(with_its_folders(name)) or any(
            fnmatchcase(name, glob) or fnmatchcase(name, f"{glob}/*") for glob in globs
        )

    @cached_property
    def _index(self) -> tuple[set[str], list[str]]:
        literal = set(map(str.lower, self.patterns))
        return literal, list(filter(is_glob, literal))


def with_its_folders(path: str) -> Iterator[str]:
    """Yield each folder above a path, and then the path."""
    return accumulate(path.split("/"), "{}/{}".format)


@dataclass(frozen=True)
class Rule:
    """Combines the general options with the entries of `passes` that match one pass."""

    general: Options
    skip: str = ""
    exclude: tuple[tuple[str, ...], ...] = ()
    ignored: Ignored = field(default_factory=Ignored)
    overrides: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # by section
    patterns: Mapping[str, str] = field(default_factory=dict)  # the entry behind each override

    @cached_property
    def options(self) -> Options:
        """Return the options that are in effect for the pass."""
        sections = {}
        for name, given in self.overrides.items():
            section = getattr(self.general, name)
            values = {key: _overridden(getattr(section, key), key, v) for key, v in given.items()}
            sections[name] = section.model_copy(update=values)
        return self.general.model_copy(update=sections)

    def name_of(self, option: str) -> str:
        """Return the dotted name under which the user has given a calibration option."""
        entry = f"passes.{self.patterns[option]}." if option in self.patterns else ""
        return f"{entry}calibration.{option}"

    def as_entry(self) -> dict[str, Any]:
        """Return the rule as one entry of `passes`, with file names but no folders."""
        entry: dict[str, Any] = {
            "exclude": [list(interval) for interval in self.exclude],
            "ignore": [os.path.basename(pattern) for pattern in self.ignored.patterns],
        }
        for name, given in self.overrides.items():
            entry[name] = getattr(self.options, name).model_dump(mode="json", include=set(given))
            if own := given.get("accept"):
                entry[name]["accept"] = list(shaping_products(entry[name]["accept"]))
                if not shaping_products(own):
                    del entry[name]["accept"]
        return {key: value for key, value in entry.items() if value}


def _overridden(earlier: Any, key: str, later: Any) -> Any:
    """Return a value after an override. Delays merge by band, and `accept` lists are joined."""
    if key == "accept":
        return tuple(sorted({*earlier, *later}))
    return earlier | later if isinstance(later, dict) else later


def matches(name: str, pattern: str) -> bool:
    """Return whether a pass's name matches a name or glob, given in any case."""
    return fnmatchcase(name, pattern.upper())


def matching(names: Collection[str], pattern: str) -> list[str]:
    """Return the names of passes that match a name or glob."""
    if not is_glob(pattern):  # most entries name one pass of thousands
        return [pattern.upper()] if pattern.upper() in names else []
    return [name for name in names if matches(name, pattern)]


def rule_for(name: str, first: str, last: str, plain: Rule) -> Rule:
    """Return a pass's rule. Later entries override, but `exclude` and `ignore` accumulate.

    Excluded intervals outside `first` to `last` are dropped.
    """
    entries = plain.general.entries_for(name)
    skip, overrides, patterns = "", dict[str, dict[str, Any]](), {}
    for pattern, entry in entries.items():
        skip = skip if entry.skip is None else entry.skip
        for section in _SECTIONS:
            for key in sorted((model := getattr(entry, section)).model_fields_set):
                given, value = overrides.setdefault(section, {}), getattr(model, key)
                given[key] = _overridden(given[key], key, value) if key in given else value
                patterns[key] = pattern
    exclude = [
        i for each in entries.values() for i in each.exclude if i[0] <= last and i[1] >= first
    ]
    ignored = Ignored(tuple(path for each in entries.values() for path in each.ignore))
    return (
        Rule(plain.general, skip, tuple(exclude), ignored, overrides, patterns)
        if entries
        else plain
    )


def skip_of(name: str, options: Options) -> str:
    """Return the user's reason for skipping a pass; empty if it is not skipped."""
    return rule_for(name, "", "", Rule(options)).skip


def accepts(name: str, topic: str, options: Options) -> bool:
    """Return whether `quality.accept` has this topic, for all passes or for the one named."""
    entries = options.entries_for(name).values()
    return topic in options.quality.accept or any(topic in e.quality.accept for e in entries)


def settings(rules: Mapping[str, Rule]) -> dict[str, Any]:
    """Return all settings that affect a pass, given its own rule and then its companions'.

    `overridden` has the general values that the pass's own entries replace, which the other band
    may still have.
    """
    own = next(iter(rules.values()))
    general = own.general.settings()
    effective = own.options.settings() if own.overrides else general
    entries = {name: entry for name, rule in rules.items() if (entry := rule.as_entry())}
    overridden = {key: value for key, value in general.items() if effective[key] != value}
    return effective | {"passes": entries, "overridden": overridden}


def given(settings: Mapping[str, Any], options: Options) -> dict[str, Any]:
    """Return the settings without the producer, unless the options name one.

    Up to release 0.3.0 its default was the login name, and a log does not say that it was.
    """
    is_named = "producer_id" in options.model_fields_set
    return {key: value for key, value in settings.items() if is_named or key != "producer_id"}


def changed(logged: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Return the names of the settings that differ from those in a log.

    A setting that the log lacks came with a later release, and is compared with its default.
    """
    before = {**_default_settings(), **logged}
    return [key for key, value in now.items() if before[key] != value]


@cache
def _default_settings() -> dict[str, Any]:
    return settings({"": Rule(Options.model_validate({"inputs": {"ifms": ".", "kernels": "."}}))})
