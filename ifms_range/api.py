"""The public functions. They return astropy tables with units, `Time` and masks."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.table import QTable

from ifms_range.errors import IfmsRangeError
from ifms_range.formats import ecsv, level1a, level2, text, yaml_file
from ifms_range.formats.ecsv import Described
from ifms_range.inputs.inventory import Inventory
from ifms_range.inputs.station_files import judge
from ifms_range.mission.summary import TABLES, summarise
from ifms_range.options import loading
from ifms_range.options.listing import list_inputs
from ifms_range.options.models import Options
from ifms_range.stages.output import ecsv_tables
from ifms_range.store import processing

_LEVEL_1A_UNITS = {
    "Delay": "s", "ToneLevel": "dB", "PhaseError": "cycle", "ToneLoopSN": "dB",
    "DownModIndex": "rad", "Humidity": "%", "Pressure": "hPa", "Temperature": "deg_C",
    "CarrierLevel": "dBm",
}  # fmt: skip


def process(
    options: str | os.PathLike[str] | Mapping[str, Any],
    *,
    output: str | os.PathLike[str] | None = None,
    force: bool = False,
) -> list[QTable]:
    """Process every pass and write its products, as `ifms-range process` does.

    `options` is an options file, a folder, or a mapping of the same shape with paths relative to
    the working folder. Each pass gives its corrections table, with `verdict`, `warnings` and
    `files` in its `meta`. If any fail, the others are still written, and the first error is raised.
    """

    loaded = _load(options).writing_to(output)
    tables, errors = [], []
    inventory = Inventory(loaded, list_inputs(loaded))
    status = processing.take_stock(inventory)
    for notice in status.warnings:
        warnings.warn(notice, stacklevel=2)
    for _, result in processing.process_all(inventory, force, status=status):
        if isinstance(result, IfmsRangeError):
            errors.append(result)
            continue
        table = ecsv.as_qtable(
            *ecsv_tables.corrections_table(result.solution, result.assessment), "time"
        )
        table.meta.update(files=result.paths, warnings=result.assessment.warnings)
        tables.append(table)
    if errors:
        raise errors[0]
    return tables


def summary(
    options: str | os.PathLike[str] | Mapping[str, Any],
    *,
    output: str | os.PathLike[str] | None = None,
    force: bool = False,
) -> dict[str, QTable]:
    """Write `summary/` as `ifms-range summary` does, and return its tables by name.

    The names are `passes`, `normal_points`, `fit`, `steps`, `ranges` and `plasma`.
    """
    loaded = _load(options, for_products=False).writing_to(output)
    mission = summarise(loaded, force)
    for warning in (*mission.warnings, *mission.outlier_warnings):
        warnings.warn(warning, stacklevel=2)
    directory = loaded.output.directory
    return {name: QTable.read(os.path.join(directory, path)) for name, path in TABLES.items()}


def _load(
    options: str | os.PathLike[str] | Mapping[str, Any], for_products: bool = True
) -> Options:
    """Return validated options from a file or a mapping."""
    validate = loading.validate_for_products if for_products else loading.validate
    if isinstance(options, Mapping):
        return validate(yaml_file.Document("", dict(options), {}))
    return validate(loading.read(os.fspath(options)))


def read_level1a(path: str | os.PathLike[str]) -> QTable:
    """Read every row and column of a ranging, calibration, weather or AGC file.

    For ranging, `Valid` marks the valid samples and `Delay` is masked in the others.
    `meta["header"]` has the header's tags and settings as text, by lower-case name.
    """
    file = level1a.read(text.read(os.fspath(path)), every_column=True)
    values = dict(file.columns)
    if file.header.content == "ranging":
        values["Valid"] = judge(values)[0]
        values["Delay"] = np.where(values["Valid"], values["Delay"], np.nan)
    for name in {"Number", "Code"} & set(values):
        if (np.abs(values[name]) < 2**53).all() and (values[name] % 1 == 0).all():
            values[name] = values[name].astype(np.int64)
    columns: dict[str, Described] = {
        name: (column, _LEVEL_1A_UNITS.get(name, ""), "") for name, column in values.items()
    }
    header = {key: value for key, (value, _) in file.header.entries.items()}
    return ecsv.as_qtable(
        columns, {"header": header, "warnings": list(file.problems)}, "SampleTime"
    )


def read_level2(path: str | os.PathLike[str]) -> QTable:
    """Read a Level 2 ranging or calibration table, given by its own path or its label's.

    Columns have the label's names, and `meta["label"]` has its keywords as text.
    """
    stem, suffix = os.path.splitext(os.fspath(path))
    suffix = {".LBL": ".TAB", ".lbl": ".tab"}.get(suffix, suffix)
    product = level2.read(stem + suffix)
    if product.label_error:
        raise product.label_error
    columns: dict[str, Described] = {
        column.name: (
            product.values[column.name].astype(np.int64 if column.kind == "count" else np.float64),
            column.unit,
            column.description,
        )
        for column in product.columns
    }
    return ecsv.as_qtable(
        columns, {"label": product.label.keywords if product.label else {}}, "UTC_TIME"
    )
