"""What each IFMS file is, from its header and its first and last rows."""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, stretches, typical_step
from ifms_range.errors import InputError, TruncatedError
from ifms_range.excerpts import quoted
from ifms_range.formats import level1a, level1b, names, pds3, rinex, text
from ifms_range.formats.level1a import Header
from ifms_range.formats.text import Text
from ifms_range.physics import ranging
from ifms_range.records.files import IfmsFile
from ifms_range.selection.calibrations import is_steady
from ifms_range.selection.listing import Listing
from ifms_range.selection.valid_rows import is_most, judge

_STRAY_STAMP_S = 2 * timescale.DAY_S
_HOUR_S = 3600.0
_LONG_S = 4 * _HOUR_S  # few ranging files last so long, so one that seems to is read whole


Describe = Callable[[str], IfmsFile | None]


def sort_out(listing: Listing, describe: Describe) -> tuple[list[IfmsFile], list[InputError]]:
    """The files that the processing can use, and an error for each that it should and cannot."""
    files, errors = [], []
    for path in listing.files:
        try:
            if file := describe(path):
                files.append(file)
            elif path in listing.named and not _is_related(path):
                raise InputError(
                    "is not an IFMS file", "Check it, or take it out of inputs.ifms.", path, 1
                )
        except InputError as error:
            errors.append(error)
    return files, errors


def split_weather(listing: Listing, describe: Describe) -> tuple[list[IfmsFile], Listing]:
    """The station's own weather files among inputs.weather, and the rest."""
    own = {}
    for path in (path for path in listing.files if rinex.named(path)[0] is None):
        with suppress(InputError):
            if (file := describe(path)) and file.kind == "weather":
                own[path] = file
    rest = {path: seen for path, seen in listing.files.items() if path not in own}
    return list(own.values()), replace(listing, files=rest)


def _is_related(path: str) -> bool:
    head = text.head(path)
    return bool(names.archive_name(path)) or level1a.is_level1a(head) or pds3.is_label(head)


def describe(path: str) -> IfmsFile | None:
    """None for a file that the processing has no use for: a label, Doppler data or a stray."""
    if names.is_configuration(path):
        return None
    promised = names.promises_input(path)
    try:
        head = text.head(path)
    except InputError:
        if promised or not os.access(path, os.R_OK):
            raise
        return None
    if level1a.is_level1a(head):
        return _level1a(head)
    if found := _level1b(head):
        return found
    if not promised or pds3.is_label(head):
        return None
    first = head.first_line().strip()
    if "<header>".startswith(first.lower()) or (len(head.lines) == 1 and first[0].isdigit()):
        raise TruncatedError("the file is empty or cut short", text.FETCH_AGAIN, path, 1)
    raise head.error(0, f"is not the IFMS file that its name says: it begins {quoted(first)}")


def _level1a(head: Text) -> IfmsFile | None:
    path = head.path
    try:
        header = level1a.read_header(head)
    except TruncatedError:  # padding can push the header past the head
        head = text.read(path)
        header = level1a.read_header(head)
    archived = names.archive_name(path)
    content = archived.content if archived else ""
    by_name = "CL" if content.startswith("RC") or "_CL_" in os.path.basename(path).upper() else "OP"
    dset_kind = (header.get("dset_kind") or "").upper()
    if dset_kind not in level1a.USUAL_KINDS:  # the mission is free to choose any other
        dset_kind = by_name
    kind = "calibration" if (header.content, dset_kind) == ("ranging", "CL") else header.content
    if kind in ("Doppler", "other"):
        return None

    station_id = _identifier(header, "station_id", "StationId")
    if not (len(station_id) >= 3 and station_id[-1] in "0123456789"):
        raise header.error("station_id", f"station_id {quoted(station_id)} does not end in a unit")
    last_lines = text.tail(path)
    first_lines = head.lines[header.body_index :][:-1][:12]
    stamps = level1a.stamps(first_lines + last_lines[-12:])
    tag = header.get("ref_time_tag") or header.get("first_sample_time") or "".join(stamps[:1])
    times_s = timescale.parse([tag, *stamps])
    if np.isnan(times_s[0]):
        raise header.error("ref_time_tag", f"ref_time_tag {quoted(tag)} is not a UTC time")
    first_s, last_s = _span_s(times_s[1:], float(times_s[0]))
    is_ranging = header.content == "ranging"
    if is_ranging and last_s - first_s > _LONG_S:
        first_s, last_s = _span_s(_without_wrong_dates(path, kind, times_s[1:]), first_s)
    sequence = header.number("sequence_id")
    delay_s = _valid_delays_s(path) if kind == "calibration" else None
    return IfmsFile(
        path,
        kind,
        first_s,
        last_s,
        station_id=station_id,
        unit=station_id[-1],
        spacecraft_id=_identifier(header, "spacecraft_id", "SpacecraftId", kind == "ranging"),
        reference_s=float(times_s[0]),
        elapsed_s=_elapsed_s(level1a.first_number(first_lines), times_s[1:]),
        sequence=int(sequence if sequence is not None else (names.sequence(path) or ("", 0))[1]),
        closed=level1a.is_closed(last_lines),
        ratio=_ratio(header) if is_ranging else None,
        named_band=content[2] if content in ("RGX", "RGS", "RCX", "RCS") else None,
        uplink_hz=_uplink_hz(header) if is_ranging else None,
        channel=(header.get("dap_type") or "").upper() if kind == "gain" else "",
        sources={c: s.upper() for c in ("G1", "G2") if (s := header.get(f"{c}Source"))},
        valid_samples=None if delay_s is None else len(delay_s),
        is_steady=delay_s is None or not len(delay_s) or is_steady(delay_s),
    )


def _identifier(header: Header, tag: str, setting: str, required: bool = True) -> str:
    found = header.get(tag) or header.get(setting) or ""
    if required and not found:
        raise header.error(tag, f"the header has no {tag}")
    return found.upper()


def _elapsed_s(first_number: int, times_s: Floats) -> float:
    """Return how long a recording had run before a row. Samples are numbered from its start."""
    return max(first_number - 1, 0) * typical_step(np.unique(times_s[np.isfinite(times_s)]))


def _span_s(times_s: Floats, otherwise_s: float) -> tuple[float, float]:
    known_s = sorted(time_s for time_s in times_s.tolist() if not math.isnan(time_s)) or [
        otherwise_s
    ]
    near_s = [t for t in known_s if abs(t - known_s[len(known_s) // 2]) < _STRAY_STAMP_S]
    return near_s[0], near_s[-1]


def _without_wrong_dates(path: str, kind: str, stamps_s: Floats) -> Floats:
    """The ends of the rows that count, and those of the stamps that lie near them.

    The span chooses the calibration and gives its age, so a stray row must not widen it. A pass
    keeps its valid rows unless they are a day from the rest. Other rows never pause for an hour.
    """
    try:
        columns = level1a.read(text.read(path), strict=False).columns
    except InputError:
        return stamps_s  # the pass that needs it is refused with the reason
    time_s, valid = columns["SampleTime"], judge(columns)[0]
    if kind == "ranging" and valid.any():
        time_s, pause_s = np.sort(time_s[valid]), float(timescale.DAY_S)
    else:
        time_s, pause_s = np.sort(time_s), _HOUR_S
    counted_s = max((time_s[part] for part in stretches(time_s, pause_s)), key=len)
    if not len(counted_s):
        return stamps_s
    is_near = (stamps_s > counted_s[0] - _HOUR_S) & (stamps_s < counted_s[-1] + _HOUR_S)
    return np.concatenate([counted_s[[0, -1]], stamps_s[is_near]])


def _ratio(header: Header) -> str | None:
    top, bottom = (header.number(header.key_ending(ending)) for ending in ("TR1", "TR2"))
    return f"{top:g}/{bottom:g}" if top and bottom else None


def _uplink_hz(header: Header) -> float | None:
    converter_hz = header.number(header.key_ending("UplkConv"))
    indicator = header.number("actual_carrier_indic")
    at_230_mhz = header.flag("uplink_carrier_230")
    if converter_hz is None or indicator is None:
        return None
    return ranging.uplink_hz(converter_hz, at_230_mhz is not False, indicator)


def _valid_delays_s(path: str) -> Floats | None:
    try:
        file = level1a.read(text.read(path), strict=False)
    except InputError:
        return None  # so the pass that needs it is refused with the reason, not quietly altered
    delay_s: Floats = file.columns["Delay"][judge(file.columns)[0]]
    is_damaged = file.malformed and is_most(file.malformed.count, len(delay_s))
    return None if is_damaged else delay_s


def _level1b(head: Text) -> IfmsFile | None:
    path = head.path
    if not level1b.stamps([head.first_line()]) and not names.promises_input(path):
        return None
    archived = names.archive_name(path)
    content = archived.content if archived and archived.level == "L1B" else ""
    if content not in ("MET", "AG1", "AG2") and (archived or not level1b.looks_like_weather(head)):
        return None
    stamps = level1b.stamps(head.lines[:12] + text.tail(path)[-12:])
    if not stamps:
        return None
    first_s, last_s = _span_s(timescale.parse(stamps), 0.0)
    label_path = pds3.label_beside(path)
    label = pds3.read(text.read(label_path)) if label_path else pds3.Block("LABEL")
    is_gain = content.startswith("AG")
    # Only a station's name tells the channel. The labels seen give an archive name instead.
    channel = names.station_content(label.get("SOURCE_PRODUCT_ID")) or f"G{content[2:]}"
    return IfmsFile(
        path,
        "gain" if is_gain else "weather",
        first_s,
        last_s,
        level="1b",
        station_number=archived.station_number if archived else label.integer("DSN_STATION_NUMBER"),
        unit=archived.unit if archived else "",
        channel=channel if is_gain else "",
    )
