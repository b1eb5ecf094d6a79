"""Identify a file, and summarise its contents."""

import os
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from ifms_range import timescale
from ifms_range.formats import (
    level1a,
    level1b,
    level2,
    log,
    names,
    navigation,
    pds3,
    spice_kernel,
    text,
)
from ifms_range.formats.daily import FORMATS
from ifms_range.inputs import daily_files, station_files
from ifms_range.inputs.recordings import DailyFile, IfmsFile, bands_of
from ifms_range.inputs.station_files import judge
from ifms_range.options import catalogue, models
from ifms_range.options.models import Calibration
from ifms_range.spice import coverage
from ifms_range.stages import samples
from ifms_range.store import logs, ownership
from ifms_range.version import SOFTWARE

_KERNELS = {
    "spk": "SPICE orbit kernel (SPK)",
    "earth": "SPICE orientation kernel (binary PCK)",
    "text": "SPICE text kernel",
    "meta": "SPICE meta-kernel",
    "unneeded": "SPICE kernel that ranging does not need",
}


@dataclass(frozen=True)
class Description:
    kind: str
    facts: dict[str, str] = field(default_factory=dict)


def describe(path: str) -> Description:
    """Return a file's kind and main facts. It is read in full, so a malformed file raises."""
    if spice_kernel.kind_by_name(path) or text.head(path).first_line().startswith(
        ("DAF", "NAIF/DAF", "KPL/")
    ):
        return _describe_kernel(path)
    if file := station_files.describe(path):
        return _describe_ifms(file)
    if daily := daily_files.identify(path):
        return _describe_daily(daily)
    head = text.head(path)
    if level1a.is_level1a(head):
        header = level1a.read_header(text.read(path))
        facts = _station_and_spacecraft(
            header.get("station_id") or "", None, header.get("spacecraft_id") or ""
        )
        return Description(
            f"IFMS Level 1a {header.content} data, which ranging does not use", facts
        )
    if log.is_log(head):
        return _describe_log(log.read(text.read(path)))
    if pds3.is_label(head):
        return Description("PDS3 label", _label_facts(pds3.read(text.read(path))))
    name = names.archive_name(path)
    if (
        name
        and name.level == "L02"
        and (stamps := level1b.stamps(head.lines[:1] + text.tail(path)[-2:]))
    ):
        if name.content[:2] in ("RG", "RC"):
            return _describe_product(path, name)
        return Description(
            f"Level 2 {name.content} table, which is not ranging",
            {"time span": f"{stamps[0]} to {stamps[-1]}"},
        )
    if ownership.is_signed(path):
        kind = models.title_of(path) or "file"
        table = os.path.join(os.path.dirname(path), os.path.basename(path)[: names.LENGTH] + ".TAB")
        return Description(
            f"{kind} written by ifms-range", describe(table).facts if os.path.isfile(table) else {}
        )
    if spice_kernel.kind(path):
        return _describe_kernel(path)
    return Description("not an input or a product of ifms-range")


def _station_and_spacecraft(
    station_id: str, number: int | None, spacecraft_id: str
) -> dict[str, str]:
    known = catalogue.load({})
    key = known.station_key(station_id.upper())
    station = next((s for k, s in known.stations.items() if k == key or s.number == number), None)
    facts = {
        "station": f"{station.name if station else 'not in the catalogue'}"
        f" ({station_id or number or 'not given'})"
    }
    if spacecraft_id:
        alike = (s for k, s in known.spacecraft.items() if spacecraft_id.upper() in (k, s.letter))
        facts["spacecraft"] = (
            f"{next((s.name for s in alike), 'not in the catalogue')} ({spacecraft_id})"
        )
    return facts


def _describe_ifms(file: IfmsFile) -> Description:
    facts = _station_and_spacecraft(file.station_id, file.station_number, file.spacecraft_id)
    if file.level == "1b":
        columns, problems = level1b.read(text.read(file.path), file.kind)
    else:
        content = level1a.read(text.read(file.path))
        columns, problems = content.columns, content.problems
        facts["recording"] = (
            f"from {timescale.iso(file.reference_s)}, sequence file {file.sequence}"
        )
        if content.header.get("requestor_id") == samples.SIMULATED:
            facts["origin"] = "simulated"
    facts |= {
        "time span": timescale.iso_span(columns["SampleTime"]),
        "samples": str(len(columns["SampleTime"])),
    }
    if file.kind in ("ranging", "calibration"):
        bands = bands_of(file, Calibration())
        facts["bands"] = f"{bands[0]} up, {bands[-1]} down ({file.ratio or 'no turnaround ratio'})"
        facts["uplink"] = f"{file.uplink_hz:.3f} Hz" if file.uplink_hz else "not given"
        valid, rejected = judge(columns)
        reasons = "".join(f"; {count} {reason}" for reason, count in rejected.items())
        facts["samples"] = f"{valid.sum()} valid of {len(valid)}{reasons}"
    if file.channel:
        facts["channel"] = (
            f"{file.channel}, from {file.sources.get(file.channel, 'an unknown demodulator')}"
        )
    if problems:
        facts["flaws"] = "; ".join(problems)
    return Description(f"IFMS Level {file.level} {file.kind}", facts)


def _describe_daily(file: DailyFile) -> Description:
    whole, known = text.read(file.path), FORMATS[file.kind]
    if file.kind == "ionex":
        return Description(f"{known.holds}, {file.grade}", known.facts(whole))
    if file.kind != "klobuchar":
        return Description(known.holds, known.facts(whole))
    facts = {
        "day": f"{timescale.date_of(file.days[0]):%Y-%m-%d (day %j)}",
        **known.facts(whole),
        "GPS orbits": str(len(navigation.read_orbits(whole).toe_s)),
    }
    if file.grade == "broadcast":
        return Description("RINEX navigation", facts)
    return Description(f"CGIM Klobuchar coefficients, {file.grade}", facts)


def _describe_kernel(path: str) -> Description:
    kind = spice_kernel.kind(path) or "unneeded"
    facts = {}
    if kind == "meta":
        meta = spice_kernel.read_meta(text.read(path))
        needed = [name for _, name in meta.entries if spice_kernel.kind_by_name(name) != "unneeded"]
        facts["lists"] = f"{len(meta.entries)} kernels, of which ranging can use {len(needed)}"
        facts |= {f"${symbol}": root for symbol, root in meta.symbols.items()}
    elif kind in ("spk", "earth"):
        by_body = defaultdict(list)
        for segment in spice_kernel.segments(path, kind, spice_kernel.summaries(path)):
            by_body[segment.body].append(segment)
        for body, segments in by_body.items():
            covered = coverage.what_is_covered(segments).replace(f" ({os.path.basename(path)})", "")
            facts[coverage.name_of((kind, body))] = f"covered from {covered}"
    return Description(_KERNELS[kind], facts)


def _label_facts(label: pds3.Block) -> dict[str, str]:
    facts = _station_and_spacecraft("", label.integer("DSN_STATION_NUMBER"), "") | {
        "spacecraft": label.get("INSTRUMENT_HOST_NAME"),
        "product": label.get("PRODUCT_ID"),
        "time span": " to ".join(filter(None, map(label.get, ("START_TIME", "STOP_TIME")))),
        "software": f"{label.get('SOFTWARE_NAME')} {label.get('SOFTWARE_VERSION_ID')}".strip(),
        "origin": "simulated" if samples.SIMULATED in label.get("NOTE") else "",
    }
    return {name: value for name, value in facts.items() if value}


def _describe_product(path: str, name: names.ArchiveName) -> Description:
    product = level2.read(path)
    values = product.values
    facts = _station_and_spacecraft("", name.station_number, os.path.basename(path)[0])
    facts |= _label_facts(product.label) if product.label else {"label": "none"}
    facts |= {
        "band": f"{name.content[-1]} down",
        "time span": timescale.iso_span(values["UTC_TIME"]),
        "rows": str(len(values["UTC_TIME"])),
    }
    if "RESIDUAL" not in values:
        facts["equipment delay"] = f"{values['MEAN_EQUIPMENT_DELAY'][0] * 1e9:.0f} ns"
        return Description("Level 2 range calibration table", facts)
    if product.label and (withheld := level2.withheld_count(product.label.get("NOTE"))):
        facts["withheld rows"] = str(withheld)
    residual_ns = values["RESIDUAL"][np.isfinite(values["RESIDUAL"])] * 1e9
    facts["residual"] = (
        f"mean {residual_ns.mean():+.2f} ns, standard deviation {residual_ns.std():.2f} ns"
        if len(residual_ns)
        else "invalid"
    )
    return Description("Level 2 ranging table", facts)


def _describe_log(content: log.Log) -> Description:
    facts = {
        "spacecraft": content.spacecraft,
        "producer": content.value(log.PROCESSING, "PRODUCER ID") or "",
        "flags set": "; ".join(name for name, on in content.flags().items() if on),
        "files used": str(len(content.lines(log.USED))),
    }
    writer = "the old program"
    if content.is_ours:
        record = logs.record_in(content)
        writer = f"{SOFTWARE} {record.release}"
        facts |= {
            "station": f"{record.station_name}, {record.station_id}",
            "time span": " to ".join(record.span),
            "valid samples": str(record.rows),
            "withheld rows": str(record.withheld_rows or ""),
            "verdict": record.verdict,
        }
    return Description(
        f"processing log of {writer}", {name: value for name, value in facts.items() if value}
    )
