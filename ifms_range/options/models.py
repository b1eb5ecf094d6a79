"""Define the options and their validation. docs/options.md describes each."""

import math
import os
import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from ifms_range import limits, timescale
from ifms_range.files import absolute, as_on_disk
from ifms_range.formats.yaml_file import Tilde
from ifms_range.options import remedies
from ifms_range.options.catalogue import Band
from ifms_range.options.schema import Lower, Model, Name, OneOrMore, Upper, one_of

# These describe the table's bytes and origin, so only the program may set them.
_RESERVED_KEYWORDS = re.compile(
    r"(BEGIN_|END_)?(OBJECT|GROUP)|END|PDS_VERSION_ID|RECORD_(TYPE|BYTES)|FILE_RECORDS|ROWS"
    r"|ROW_BYTES|COLUMNS|MD5_CHECKSUM|(START|STOP)_TIME|PRODUCT_ID|SOFTWARE_(NAME|VERSION_ID)"
)

UNKNOWN_PRODUCER = "UNK"  # as PDS3 writes a value that is not known
STANDS_OUT, OUTDATED = "stands out", "outdated"  # names for quality.accept that shape no product

ShortText = Annotated[str, Field(min_length=1, max_length=200)]

LabelValue = Annotated[str, Field(max_length=4000)] | int | float


class Extra(NamedTuple):
    """Describes an optional output file. `stages/output/files.py` has the writer of each."""

    suffix: str  # of its file
    title: str


EXTRAS = {
    "corrections": Extra(".ECSV", "corrections table"),
    "normal_points": Extra("_NP.ECSV", "normal points"),
    "tdm": Extra(".TDM", "Tracking Data Message"),
    "tdm_xml": Extra("_TDM.XML", "Tracking Data Message"),
    "normal_points_tdm": Extra("_NP.TDM", "Tracking Data Message"),
    "normal_points_tdm_xml": Extra("_NP_TDM.XML", "Tracking Data Message"),
    "pds4": Extra(".xml", "PDS4 label"),  # each table writes its own
    "report": Extra(".HTML", "report"),
}
# The suffixes of the extras that are written once for each pass.
SUFFIXES = [extra.suffix for key, extra in EXTRAS.items() if key != "pds4"]


def title_of(path: str) -> str | None:
    """Return the title of an extra file, by the longest suffix that matches."""
    fitting = (each for each in EXTRAS.values() if path.upper().endswith(each.suffix.upper()))
    best = max(fitting, key=lambda each: len(each.suffix), default=None)
    return best.title if best else None


def shaping_products(accept: Iterable[str]) -> tuple[str, ...]:
    """Return the names in `quality.accept` that bear on a pass's own verdict."""
    return tuple(name for name in accept if name not in (STANDS_OUT, OUTDATED))


def is_glob(pattern: str) -> bool:
    return any(mark in pattern for mark in "*?[")


def _absolute(path: Any, info: ValidationInfo) -> str:
    """Return an absolute path. It avoids pydantic's strings, which refuse names not in UTF-8."""
    if isinstance(path, Tilde):
        raise ValueError("a lone ~ is unclear; write ~/ for the home folder, or leave the key out")
    if not isinstance(path, str | int | float | os.PathLike) or not str(path).strip():
        raise ValueError("should be a path")
    text, base = str(path), (info.context or {}).get("base", "")
    if not os.path.exists(os.path.join(base, text)):
        if len(re.findall(r"[/\\]", text)) > limits.PATH_DEPTH:
            raise ValueError(f"is a path of over {limits.PATH_DEPTH} folders")
        if re.search(r"[\x00-\x1f\x85\u2028\u2029\ud800-\udfff]", text):
            raise ValueError("has a control character; put backslashes in single quotes")
        text = text.replace("\\", "/")
        if re.match(r"[A-Za-z]:/", text):
            raise ValueError("names a Windows drive; give its path on this machine")
        text = os.path.expanduser(text)
    return absolute(as_on_disk(os.path.join(base or absolute(os.curdir), text)))


def _in_nanoseconds(delay: float) -> float:
    if 0 < abs(delay) < 1e-3:
        raise ValueError("looks like seconds, but the unit is nanoseconds")
    return delay


def _for_both_bands(delay: Any) -> Any:
    if isinstance(delay, bool):
        raise ValueError("should be a number")
    return delay if isinstance(delay, dict) else {"S": delay, "X": delay}


def _normalise_boolean(choice: Any) -> Any:
    synonyms = {"yes": "true", "on": "true", "no": "false", "off": "false"}
    return synonyms.get(str(choice).lower(), str(choice).lower())


def _shapiro_stated(given: Any) -> Any:
    if given is None:
        yes, no = (remedies.line("predict.table.includes_shapiro", v) for v in ("true", "false"))
        raise ValueError(
            "is required with a table, since a wrong guess puts the prediction tens of microseconds"
            " off, which is kilometres of range. If the table's light times include the Shapiro"
            f" delay, add {yes}; if they lack it, {no}"
        )
    return given


def _label_keyword(keyword: str) -> str:
    if not re.fullmatch(r"([A-Z][A-Z0-9_]*:)?[A-Z][A-Z0-9_]*", keyword) or len(keyword) > 40:
        raise ValueError("a label keyword has up to 40 letters, digits and underscores")
    if _RESERVED_KEYWORDS.fullmatch(keyword):
        raise ValueError("the program sets this keyword itself")
    return keyword


def _skip_reason(given: Any) -> str:
    """Return the reason for a skip; empty for `skip: false`, which cancels an earlier one."""
    return {"false": "", "true": "no reason is given"}.get(_normalise_boolean(given), str(given))


def _utc(given: Any) -> str:
    stamp = str(given).strip().replace(" ", "T").removesuffix("+00:00")
    time_s = timescale.parse([stamp, f"{stamp}:00"]).tolist()
    if not (known_s := [each for each in time_s if not math.isnan(each)]):
        raise ValueError("should be a UTC time such as 2010-06-05T08:10:00")
    return timescale.iso(known_s[0])


def _intervals(given: Any) -> Any:
    is_one = isinstance(given, list | tuple) and given and not isinstance(given[0], list | tuple)
    return [given] if is_one else given


def _in_order(interval: tuple[str, ...]) -> tuple[str, ...]:
    if len(interval) != 2 or interval[0] > interval[1]:
        raise ValueError("should be a start and an end, in that order")
    return interval


def _topics(names: tuple[str, ...]) -> tuple[str, ...]:
    """Return the names of diagnostics sorted, and spelt as the verdict spells them."""
    return tuple(sorted({" ".join(name.lower().replace("_", " ").split()) for name in names}))


def _base_url(url: str) -> str:
    if not re.fullmatch(r"https?://[^\s/?#]+[^\s?#]*", url, re.I):
        raise ValueError("should be the address of a folder, beginning with https:// or http://")
    return url.rstrip("/")


def _section() -> Any:
    """Return the field for an optional section, whose defaults are validated too."""
    return Field(default_factory=dict, validate_default=True)


Location = Annotated[str, PlainValidator(_absolute)]
Locations = Annotated[tuple[Location, ...], OneOrMore]
BaseUrl = Annotated[str, AfterValidator(_base_url)]
Interval = Annotated[tuple[Annotated[str, PlainValidator(_utc)], ...], AfterValidator(_in_order)]
Delay = Annotated[float, Field(ge=0, le=1e6), AfterValidator(_in_nanoseconds)]
Offset = Annotated[float, Field(ge=-1e6, le=1e6), AfterValidator(_in_nanoseconds)]
Delays = Annotated[dict[Band, Delay], BeforeValidator(_for_both_bands)]
Offsets = Annotated[dict[Band, Offset], BeforeValidator(_for_both_bands)]
ExtraName = Annotated[str, Lower, one_of(*EXTRAS)]
Keyword = Annotated[str, Upper, AfterValidator(_label_keyword)]


class Inputs(Model):
    ifms: Annotated[Locations, Field(min_length=1)]
    kernels: Locations = ()
    kernel_root: Location | None = None
    ionosphere: Locations = ()
    weather: Locations = ()


class PredictTable(Model):
    path: Location
    time_column: Annotated[int, Field(ge=1, le=1000)]
    twlt_column: Annotated[int, Field(ge=1, le=1000)]
    includes_shapiro: Annotated[bool, BeforeValidator(_shapiro_stated)] = Field(
        default=None, validate_default=True
    )
    time_format: Annotated[Literal["utc", "mjd2000", "ephemeris_seconds"], Lower] = "utc"

    @model_validator(mode="after")
    def _two_columns(self) -> Self:
        if self.time_column == self.twlt_column:
            raise ValueError("time_column and twlt_column must differ")
        return self


class Predict(Model):
    target: Annotated[Name, Field(pattern=r"^[ -~]{1,80}$")] | None = None
    station_position: Annotated[Literal["auto", "kernels", "catalogue"], Lower] = "auto"
    solver: Annotated[Literal["interpolated", "per_sample"], Lower] = "interpolated"
    table: PredictTable | None = None


class CoronaTerm(Model):
    density_m3: Annotated[float, Field(gt=0, le=1e17)]
    exponent: Annotated[float, Field(gt=1, le=20)]


class Calibration(Model):
    transponder: Annotated[int, Field(ge=1, le=2)] = 1
    transponder_delay_ns: Delays = Field(default_factory=dict)
    equipment_delay_ns: Delays = Field(default_factory=dict)
    equipment_drift: Annotated[Literal["none", "linear"], Lower] = "linear"
    z_correction_ns: Offsets = Field(default_factory=dict)
    z_correction_sign: Annotated[Literal["subtract", "add"], Lower] = "subtract"
    uplink_frequency_hz: Annotated[float, Field(ge=2e9, le=7.3e9)] | None = None
    downlink_band: Band | None = None
    troposphere: Annotated[Literal["hopfield", "saastamoinen", "none"], Lower] = "hopfield"
    ionosphere: Annotated[Literal["auto", "klobuchar", "ionex", "gtex", "sidex", "none"], Lower] = (
        "auto"
    )
    ionex_interpolation: Annotated[Literal["rotated", "linear", "nearest"], Lower] = "rotated"
    ionex_mapping: Annotated[Literal["auto", "single_layer", "modified"], Lower] = "auto"
    forecast_days: Annotated[int, Field(ge=0, le=limits.FORECAST_DAYS)] = 0
    differential_range: Annotated[
        Literal["auto", "true", "false"], BeforeValidator(_normalise_boolean)
    ] = "auto"
    differential_uplink: Annotated[Literal["lagged", "same"], Lower] = "lagged"
    differential_smoothing_s: Annotated[float, Field(ge=0, le=86400)] = 0.0
    corona: Annotated[tuple[CoronaTerm, ...], OneOrMore, Field(max_length=8)] = ()
    max_receiver_distance_km: Annotated[float, Field(gt=0, le=20_000)] = 100.0


class Quality(Model):
    residual_limit_m: Annotated[float, Field(gt=0, le=1e12)] = 2000.0
    plasma_limit_ns: Annotated[float, Field(gt=0, le=1e12)] = 30.0
    accept: Annotated[tuple[ShortText, ...], OneOrMore, AfterValidator(_topics)] = ()


class PassEntry(Model):
    """Holds the options for the passes that one name or glob matches."""

    skip: Annotated[str, BeforeValidator(_skip_reason), Field(max_length=200)] | None = None
    exclude: Annotated[tuple[Interval, ...], BeforeValidator(_intervals)] = ()
    ignore: Locations = ()
    calibration: Calibration = _section()
    quality: Quality = _section()


class Output(Model):
    directory: Location = Field(default="out", validate_default=True)
    layout: Annotated[Literal["flat", "daily", "archive"], Lower] = "flat"
    time_column: Annotated[Literal["mjd2000", "ephemeris_seconds"], Lower] = "mjd2000"
    extras: Annotated[
        tuple[ExtraName, ...], OneOrMore, AfterValidator(lambda names: tuple(sorted(set(names))))
    ] = ()
    label: dict[Keyword, LabelValue | Annotated[list[LabelValue], Field(min_length=1)]] = Field(
        default_factory=dict
    )
    tdm_dialect: Annotated[Literal["standard", "gmat"], Lower] = "standard"
    normal_point_interval_s: Annotated[float, Field(ge=1, le=86400)] = 300.0
    pds4_collection: Annotated[str, Field(pattern=r"^urn(:[a-z0-9._-]{1,50}){4}$")] | None = None


class Batch(Model):
    settle_minutes: Annotated[float, Field(ge=0, le=1e6)] = 60.0


class Sources(Model):
    """Holds the base addresses from which `fetch` downloads."""

    esa_spice: BaseUrl = "https://spiftp.esac.esa.int/data/SPICE"
    code: BaseUrl = "https://www.aiub.unibe.ch/download/CODE"
    naif: BaseUrl = "https://naif.jpl.nasa.gov/pub/naif/generic_kernels"


class Downloads(Model):
    """Says where `fetch` finds files and where it puts them."""

    directory: Location = Field(default="downloads", validate_default=True)
    sources: Sources = _section()


class CatalogueAdditions(Model):
    spacecraft: dict[Name, dict[str, Any]] = Field(default_factory=dict)
    stations: dict[Name, dict[str, Any]] = Field(default_factory=dict)
    targets: dict[Name, dict[str, Any]] = Field(default_factory=dict)
    orbits: dict[Name, dict[str, Any]] = Field(default_factory=dict)


class Options(Model):
    producer_id: ShortText = UNKNOWN_PRODUCER
    observation_type: ShortText = "UNKNOWN"
    inputs: Inputs
    predict: Predict = _section()
    calibration: Calibration = _section()
    quality: Quality = _section()
    passes: dict[Name, PassEntry] = Field(default_factory=dict)
    output: Output = _section()
    batch: Batch = _section()
    downloads: Downloads = _section()
    catalogue: CatalogueAdditions = _section()
    _usual_outputs: tuple[str, ...] = ()  # those that `writing_to` has replaced

    def entries_for(self, name: str) -> dict[str, PassEntry]:
        """Return the entries of `passes` that match a pass's name, in the order of the file."""
        ranks, globs = self._entry_index
        keys = {glob for glob in globs if fnmatchcase(name, glob)} | ({name} & ranks.keys())
        return {key: self.passes[key] for key in sorted(keys, key=ranks.__getitem__)}

    @cached_property
    def _entry_index(self) -> tuple[dict[str, int], list[str]]:
        """Return each entry's rank, and the globs. Most entries name one pass of thousands."""
        ranks = {key: rank for rank, key in enumerate(self.passes)}
        return ranks, list(filter(is_glob, ranks))

    @property
    def input_paths(self) -> list[str]:
        """Return the files, folders and globs that `inputs` names."""
        inputs = self.inputs
        return [*inputs.ifms, *inputs.kernels, *inputs.ionosphere, *inputs.weather]

    def settings(self) -> dict[str, Any]:
        """Return every option that affects a product, defaults included, by its dotted name.

        Paths are left out, since inputs are identified by their checksums.
        """
        excluded: Any = {
            "inputs": True,
            "batch": True,
            "downloads": True,
            "passes": True,  # each pass has its own part of them
            "output": {"directory"},
            "predict": {"table": {"path"}},
        }
        flat = {}
        for key, value in self.model_dump(mode="json", exclude=excluded).items():
            if isinstance(value, dict):
                flat.update({f"{key}.{name}": inner for name, inner in value.items()})
            else:
                flat[key] = value
        flat["quality.accept"] = list(shaping_products(self.quality.accept))
        return flat

    def writing_to(self, directory: str | os.PathLike[str] | None) -> Self:
        """Return these options with another output folder, if one is given."""
        if directory is None:
            return self
        output = self.output.model_copy(update={"directory": absolute(directory)})
        changed = self.model_copy(update={"output": output})
        changed._usual_outputs = (*self._usual_outputs, self.output.directory)
        return changed

    @property
    def reserved_folders(self) -> tuple[str, ...]:
        """Return the folders that a search of a folder above them leaves out."""
        return (self.downloads.directory, *self._usual_outputs)
