"""The warnings of a batch's passes, with each thing said once. Every log keeps its own."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import zip_longest

from ifms_range.batch.outcome import Outcome
from ifms_range.excerpts import some_of

_MOST_APART = 5  # warnings of one topic that are each shown, with their own figures and remedies
_NEEDS = ("no ionosphere", "no weather", "predicted Earth orientation", "forecast ionosphere")


def said_once(outcomes: Iterable[Outcome]) -> Iterator[str]:
    names: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for outcome in outcomes:
        for words, topic in zip_longest(outcome.warnings, outcome.topics):
            names[topic or words][words].append(outcome.name)
    for topic, by_words in names.items():
        passes = list(dict.fromkeys(name for each in by_words.values() for name in each))
        words = next(iter(by_words))
        example = f"For example, {by_words[words][0]}: {words}"
        if topic in _NEEDS and len(passes) > 1:
            yield f"{_counted(passes, topic)} `ifms-range needs` lists what to fetch. {example}"
        elif len(by_words) > _MOST_APART:
            yield f"{_counted(passes, topic)} Each log has its own warning. {example}"
        else:
            for words, alike in by_words.items():
                yield f"{alike[0]}: {words}" if len(alike) == 1 else f"{_passes(alike)}: {words}"


def _counted(names: list[str], topic: str) -> str:
    return f"{_passes(names)}: {topic}."


def _passes(names: list[str]) -> str:
    return f"{len(names)} passes ({some_of(names, 3)})"
