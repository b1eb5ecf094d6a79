"""The kernels' coverage in words: which file served each body, and what a pass lacks."""

import os
from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np
import spiceypy

from ifms_range import timescale
from ifms_range.arrays import Floats, Mask
from ifms_range.diagnostics import Journal
from ifms_range.ephemeris.coverage import ITRF93, PACKAGED, STATION_KEYS, Coverage, Key
from ifms_range.errors import CoverageError
from ifms_range.excerpts import some_of
from ifms_range.formats.spice_kernel import Segment
from ifms_range.physics.chebyshev import Columns


def name_of(key: Key) -> str:
    if key == ITRF93:
        return "the Earth's orientation (ITRF93)"
    with spiceypy.no_found_check():
        name, found = spiceypy.bodc2n(key[1])
    return f"{name} ({key[1]})" if found else f"body {key[1]}"


def require(
    coverage: Coverage, keys: Sequence[Key], et_s: Floats, received_s: Floats | None = None
) -> None:
    """That each body is covered at some of the times."""
    for wanted in keys:
        if coverage.misses(wanted, et_s[:1]).all() and coverage.misses(wanted, et_s).all():
            key, mask = next(iter(coverage.lacking(wanted, et_s).items()))
            raise _uncovered(coverage, key, et_s[mask], received_s)


def gaps(
    coverage: Coverage, far_body: int, received_s: Floats, columns: Columns
) -> tuple[Mask, CoverageError | None]:
    """The samples for which a body is not covered, and the first such gap in words."""
    bounce_s = columns["bounce_et_s"]
    ends_s = (bounce_s + columns["down_s"], bounce_s - columns["up_s"])
    needs = [(("spk", far_body), bounce_s), *product(STATION_KEYS, ends_s)]
    uncovered, first = np.zeros(len(bounce_s), dtype=np.bool_), None
    for wanted, et_s in needs:
        if coverage.misses(wanted, et_s[[0, -1]]).any() or len(coverage.edges_s([wanted])):
            for key, mask in coverage.lacking(wanted, et_s).items():
                uncovered |= mask
                first = first or _uncovered(coverage, key, et_s[mask], received_s)
    return uncovered, first


def _uncovered(
    coverage: Coverage, key: Key, et_s: Floats, received_s: Floats | None
) -> CoverageError:
    cause = f"the kernels do not cover {name_of(key)} at {et_iso(et_s[0])}"
    if received_s is not None:
        cause += f", for the pass received from {timescale.iso_span(received_s)}"
    if segments := coverage.kernels.archive.segments.get(key):
        cause += f". They cover it from {what_is_covered(segments, et_s[0])}"
    else:
        theirs = {
            other: [segment for segment in held if segment.path not in PACKAGED]
            for other, held in coverage.kernels.archive.segments.items()
        }
        others = sorted((other for other in theirs if theirs[other]), key=lambda other: other[1])
        listed = [f"{name_of(o)} from {what_is_covered(theirs[o], et_s[0], 1)}" for o in others]
        cause += f", nor at any other time. They cover {some_of(listed, 3, '; ') or 'no body'}"
    if key == ITRF93:
        return CoverageError(cause, "Add NAIF's earth_latest_high_prec.bpc to inputs.kernels.")
    return CoverageError(cause, "Add an SPK that covers the pass to inputs.kernels.")


def list_kernels(coverage: Coverage, keys: Sequence[Key], journal: Journal) -> None:
    for key in coverage.chain(keys):
        for path in dict.fromkeys(piece.segment.path for piece in coverage.pieces(key)):
            served = os.path.basename(path) + (" (packaged)" if path in PACKAGED else "")
            stand_in = "no kernel has it, so the Mars barycentre stands in (within 0.3 m)"
            journal.kernels.append(f"{name_of(key)}: {served or stand_in}")


def et_iso(et_s: float) -> str:
    """To the second, in UTC."""
    time_s = np.clip(et_s - timescale.TT_MINUS_TIME_S, -2e10, 2e11)
    return timescale.iso(round(float(time_s)))[:19]


def what_is_covered(segments: Iterable[Segment], near_s: float = 0.0, most: int = 5) -> str:
    """The stretches that some segments cover, nearest first, with their files."""
    spans: list[tuple[float, float, dict[str, None]]] = []
    for segment in sorted(segments, key=lambda segment: segment.start_s):
        start_s, end_s = segment.start_s, segment.end_s
        files: dict[str, None] = {}
        if spans and start_s <= spans[-1][1]:
            start_s, reached_s, files = spans.pop()
            end_s = max(end_s, reached_s)
        spans.append((start_s, end_s, files | {os.path.basename(segment.path): None}))
    spans.sort(key=lambda span: max(span[0] - near_s, near_s - span[1]))
    described = [
        f"{et_iso(start_s)} to {et_iso(end_s)} ({some_of(list(files), 3)})"
        for start_s, end_s, files in sorted(spans[:most], key=lambda span: span[0])
    ]
    return "; ".join(described) + (f"; and {len(spans) - most} more" if len(spans) > most else "")
