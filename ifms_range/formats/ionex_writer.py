"""IONEX 1.0, written in the columns of the standard."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.excerpts import plain
from ifms_range.formats import rinex
from ifms_range.formats.ionex import AXES, MISSING, PER_LINE, ROW, Ionex
from ifms_range.version import SOFTWARE, VERSION

_MODIFIED = "The maps are for a modified single-layer mapping function."


def render(content: Ionex, created: datetime, comments: Sequence[str]) -> bytes:
    kinds = {"TEC": content.tecu, "RMS": content.rms_tecu, "HEIGHT": content.extra_height_km}
    maps = {kind: values for kind, values in kinds.items() if values is not None}
    exponent = _exponent(np.concatenate([values.ravel() for values in maps.values()]))
    lines = [rinex.line(*record) for record in _header(content, created, comments, exponent)]
    for kind, values in maps.items():
        lines += _maps(kind, values / 10.0**exponent, content)
    return "".join([*lines, rinex.line("", "END OF FILE")]).encode("ascii")


def _exponent(values: Floats) -> int:
    """The usual -1, unless a finer one loses less and still fits five columns."""
    values, exponent = values[np.isfinite(values)], -1

    def fits(exponent: int) -> bool:
        counts = np.rint(values / 10.0**exponent)
        return bool(((counts > -10_000) & (counts < 100_000) & (counts != MISSING)).all())

    while not fits(exponent):
        exponent += 1
    while np.abs(values - values.round(-exponent)).max(initial=0) > 1e-9 and fits(exponent - 1):
        exponent -= 1
    return exponent


def _header(
    content: Ionex, created: datetime, comments: Sequence[str], exponent: int
) -> Iterator[tuple[str, str]]:
    steps_s = np.unique(np.diff(content.epochs_s).round())
    yield f"{1.0:8.1f}{'':12}{'IONOSPHERE MAPS':20}GPS", "IONEX VERSION / TYPE"
    yield f"{SOFTWARE:20}{VERSION:20}" + f"{created:%d-%b-%y %H:%M}".upper(), "PGM / RUN BY / DATE"
    yield from ((plain(comment), "COMMENT") for comment in comments)
    if content.is_modified:
        yield _MODIFIED, "DESCRIPTION"
    yield _epoch(content.epochs_s[0]), "EPOCH OF FIRST MAP"
    yield _epoch(content.epochs_s[-1]), "EPOCH OF LAST MAP"
    yield f"{steps_s[0] if len(steps_s) == 1 else 0:6.0f}", "INTERVAL"
    yield f"{len(content.epochs_s):6d}", "# OF MAPS IN FILE"
    yield "  NONE" if content.is_modified else "  COSZ", "MAPPING FUNCTION"
    yield f"{0:8.1f}", "ELEVATION CUTOFF"
    yield "", "OBSERVABLES USED"
    yield f"{content.radius_km:8.1f}", "BASE RADIUS"
    yield f"{2 + (len(content.heights_km) > 1):6d}", "MAP DIMENSION"
    axes = (content.heights_km, content.latitudes_deg, content.longitudes_deg)
    for axis, label in zip(axes, AXES, strict=True):
        yield f"  {_axis(axis)}", label
    yield f"{exponent:6d}", "EXPONENT"
    for block, biases in content.code_biases_ns.items():
        yield block, "START OF AUX DATA"
        for owner, (bias_ns, rms_ns) in biases.items():
            who, label = (
                (f"{owner:>6}", "PRN") if len(owner) <= 3 else (f"   {owner:23}", "STATION")
            )
            yield f"{who}{bias_ns:10.3f}{rms_ns:10.3f}", f"{label} / BIAS / RMS"
        yield block, "END OF AUX DATA"
    yield "", "END OF HEADER"


def _axis(axis: Floats) -> str:
    return f"{axis[0]:6.1f}{axis[-1]:6.1f}{axis[1] - axis[0] if len(axis) > 1 else 0:6.1f}"


def _epoch(time_s: float) -> str:
    day, second = map(int, timescale.split(round(time_s)))
    numbers = (
        *timescale.date_of(day).timetuple()[:3],
        second // 3600,
        second // 60 % 60,
        second % 60,
    )
    return "".join(f"{number:6d}" for number in numbers)


def _maps(kind: str, values: Floats, content: Ionex) -> Iterator[str]:
    counts = np.nan_to_num(np.rint(values), nan=MISSING).astype(np.int64)
    width, span = len(content.longitudes_deg), _axis(content.longitudes_deg)
    form = "".join("%5d" * min(PER_LINE, width - i) + "\n" for i in range(0, width, PER_LINE))
    for number, (time_s, layers) in enumerate(zip(content.epochs_s, counts, strict=True), 1):
        yield rinex.line(f"{number:6d}", f"START OF {kind} MAP")
        yield rinex.line(_epoch(time_s), "EPOCH OF CURRENT MAP")
        for height_km, rows in zip(content.heights_km, layers.tolist(), strict=True):
            for latitude_deg, row in zip(content.latitudes_deg, rows, strict=True):
                yield rinex.line(f"  {latitude_deg:6.1f}{span}{height_km:6.1f}", ROW)
                yield form % tuple(row)
        yield rinex.line(f"{number:6d}", f"END OF {kind} MAP")
