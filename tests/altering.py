"""A record with some of its parts changed, to put one case before one function."""

from dataclasses import is_dataclass, replace


def altered(record, **changes):
    """`a__b=1` sets `record.a.b`, and a number indexes a tuple. A function gets the old value."""
    for path, new in changes.items():
        record = _with(record, path.split("__"), new)
    return record


def _with(record, names, new):
    if not names:
        return new(record) if callable(new) else new
    name, *rest = names
    if name.isdigit():
        at = int(name)
        return (*record[:at], _with(record[at], rest, new), *record[at + 1 :])
    part = {name: _with(getattr(record, name), rest, new)}
    return replace(record, **part) if is_dataclass(record) else record.model_copy(update=part)


def with_options(band, section, **values):
    """A band or a solution, as if the options had said so."""
    changes = {
        f"measurement__ranging_pass__rule__general__{section}__{k}": v for k, v in values.items()
    }
    return altered(band, **changes)


def topics(doubts):
    """Of those that have something to say, each with its verdict."""
    return {each.name: each.severity.word for each in doubts if each.cause}
