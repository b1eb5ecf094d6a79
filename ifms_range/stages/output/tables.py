"""Write the Level 2 ranging table and calibration table, each with its PDS labels."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.errors import OptionsError
from ifms_range.formats import level2, pds3, pds4, table
from ifms_range.formats.pds3 import Symbol
from ifms_range.formats.table import Column
from ifms_range.inputs.recordings import Recording
from ifms_range.options import remedies
from ifms_range.options.models import Options
from ifms_range.quality.assessment import Assessment
from ifms_range.stages.iono_cal import Solution
from ifms_range.stages.output import descriptions
from ifms_range.version import SIGNATURE, SOFTWARE, VERSION

_MAX_ROW_RANGES = 200  # of withheld rows, for each reason in a label; the log has them all


@dataclass(frozen=True)
class Table:
    """The values of a Level 2 table, and the text for its labels."""

    name: str
    columns: tuple[Column, ...]
    values: dict[str, Floats]  # a single value stands for every row
    recording: Recording
    summary: str
    notes: list[str]

    @property
    def time_s(self) -> Floats:
        return self.values["UTC_TIME"]


def _time_values(time_s: Floats, time_column: str) -> dict[str, Floats]:
    """Return the first four columns: the sample number and three forms of the time."""
    fourth = timescale.fractional_days if time_column == "mjd2000" else timescale.ephemeris_seconds
    return {
        "SAMPLE_NUMBER": np.arange(1.0, len(time_s) + 1),
        "UTC_TIME": time_s,
        "DAY_OF_YEAR": timescale.day_of_year(time_s),
        time_column.upper(): fourth(time_s),
    }


def ranging_table(solution: Solution, assessment: Assessment) -> Table:
    """Return the ranging table. Withheld rows have no calibrated range and no residual."""
    options = solution.ranging_pass.options
    published_s = np.where(assessment.withheld, np.nan, solution.calibrated_s)
    calibrated_s, predicted_s = (
        table.as_printed(s, 9) for s in (published_s, solution.predicted_s)
    )
    withheld = descriptions.withheld(assessment, most=_MAX_ROW_RANGES)
    equipment_s = solution.delays.equipment_s
    values = _time_values(solution.time_s, options.output.time_column) | {
        "TARGET_DISTANCE": solution.prediction.target_distance_km,
        "OBSERVED_TWLT": solution.observed.twlt_s,
        "CALIBRATED_TWLT": calibrated_s,
        "MEASURED_DELAY": solution.measurement.samples.delay_s,
        "DIFFERENTIAL_TWLT": solution.plasma.differential_s,
        "EQUIPMENT_DELAY": equipment_s if np.ptp(equipment_s) > 0 else equipment_s[:1],
        "PREDICTED_TWLT": predicted_s,
        "RESIDUAL": calibrated_s - predicted_s,  # of the printed values, so that the row adds up
        "CARRIER_LEVEL": solution.measurement.samples.carrier_dbm,
    }
    return Table(
        solution.ranging_pass.name,
        level2.columns_of(False, options.output.time_column, len(solution.time_s)),
        values,
        solution.ranging_pass.ranging,
        f"Calibrated two-way ranging of {descriptions.title(solution)}.",
        [
            *descriptions.simulation_notes(solution.simulated),
            descriptions.verdict(assessment),
            *([level2.withheld_note(withheld)] if withheld else []),
            *descriptions.method(solution, options.calibration),
        ],
    )


def calibration_table(solution: Solution, options: Options) -> Table | None:
    """Return the table of the calibration run, or None if the pass has no run.

    It contains nothing about the pass, since two passes may share one run.
    """
    ranging_pass, calibration = solution.ranging_pass, solution.measurement.calibration
    if calibration is None or (recording := ranging_pass.calibration) is None:
        return None
    run = calibration.samples
    values = _time_values(run.time_s, options.output.time_column) | {
        "MEAN_EQUIPMENT_DELAY": np.array([calibration.mean_s]),
        "EQUIPMENT_DELAY": run.delay_s,
        "EQUIPMENT_DELAY_SIGMA": np.array([calibration.sigma_s]),
    }
    outlier_note = [f"Outliers left out of this table and its mean: {calibration.outlier_count}."]
    z_note = (
        "The Z-correction is not applied here. In ranging tables it is"
        f" {descriptions.z_correction(ranging_pass.rule.general.calibration)}, unless their own"
        " labels say otherwise."
    )
    return Table(
        ranging_pass.name_of(recording),
        level2.columns_of(True, options.output.time_column, len(run.time_s)),
        values,
        recording,
        f"The delay of the {recording.bands[-1]}-band ranging equipment at"
        f" {ranging_pass.station.name}.",
        [
            *descriptions.simulation_notes(run.simulated),
            z_note,
            *(outlier_note if calibration.outlier_count else []),
        ],
    )


def render(
    product: Table, solution: Solution, options: Options, created: datetime
) -> Iterator[tuple[str, bytes]]:
    """Yield the suffix and the content of the table's file, and then of each of its labels."""
    rendered = table.render(product.columns, product.values, len(product.time_s))
    yield ".TAB", rendered.content
    yield ".LBL", _pds3_label(product, rendered.md5, solution, options, created)
    if "pds4" in options.output.extras:
        yield ".xml", _pds4_label(product, rendered, solution, options, created)


def _pds3_label(
    product: Table, md5: str, solution: Solution, options: Options, created: datetime
) -> bytes:
    spacecraft, target = solution.ranging_pass.spacecraft, solution.prediction.target
    sources = list(dict.fromkeys(os.path.basename(path) for path in product.recording.paths))
    keywords: dict[str, pds3.Value | None] = {
        "PDS_VERSION_ID": Symbol("PDS3"),
        "RECORD_TYPE": Symbol("FIXED_LENGTH"),
        "RECORD_BYTES": table.record_bytes(product.columns),
        "FILE_RECORDS": len(product.time_s),
        "^RANGING_TABLE": f"{product.name}.TAB",
        "MD5_CHECKSUM": md5,
        "DATA_SET_ID": "UNK",
        "PRODUCT_ID": f"{product.name}.TAB",
        "PRODUCT_TYPE": "RDR",
        "PROCESSING_LEVEL_ID": "3",
        "PRODUCT_CREATION_TIME": Symbol(f"{created:%Y-%m-%dT%H:%M:%S}.000"),
        "PRODUCER_ID": options.producer_id,
        "MISSION_NAME": spacecraft.mission_name or spacecraft.name,
        "INSTRUMENT_HOST_NAME": spacecraft.name,
        "INSTRUMENT_HOST_ID": spacecraft.host_id,
        "INSTRUMENT_NAME": spacecraft.instrument_name,
        "INSTRUMENT_ID": spacecraft.instrument_id,
        "INSTRUMENT_TYPE": "RADIO SCIENCE",
        "TARGET_NAME": target.label_name,
        "TARGET_TYPE": target.type,
        "OBSERVATION_TYPE": options.observation_type,
        "DSN_STATION_NUMBER": solution.ranging_pass.station.number,
        "STANDARD_DATA_PRODUCT_ID": f"IFMS{product.recording.files[0].unit}",
        "START_TIME": Symbol(timescale.iso(product.time_s[0])),
        "STOP_TIME": Symbol(timescale.iso(product.time_s[-1])),
        "SPACECRAFT_CLOCK_START_COUNT": "N/A",
        "SPACECRAFT_CLOCK_STOP_COUNT": "N/A",
        "SOURCE_PRODUCT_ID": sources if len(sources) > 1 else sources[0],
        "SOFTWARE_NAME": SOFTWARE,
        "SOFTWARE_VERSION_ID": VERSION,
        "NOTE": " ".join(product.notes),
    }
    added = {key: pds3.typed(key, value) for key, value in options.output.label.items()}
    if "NOTE" in added:  # ours says how the table was made, and stays
        added["NOTE"] = f"{keywords['NOTE']} {added['NOTE']}"
    about: pds3.Keywords = {
        "ROWS": len(product.time_s),
        "COLUMNS": len(product.columns),
        "ROW_BYTES": table.record_bytes(product.columns),
        "DESCRIPTION": f"{product.summary} The format is that of MEX-MRS-IGM-DS-3036.",
    }
    return pds3.render(keywords | added, "RANGING_TABLE", about, pds3.of_columns(product.columns))


def _pds4_label(
    product: Table,
    rendered: table.Rendered,
    solution: Solution,
    options: Options,
    created: datetime,
) -> bytes:
    spacecraft, target = solution.ranging_pass.spacecraft, solution.prediction.target
    if spacecraft.investigation_lid is None:
        cause = f"a PDS4 label needs the investigation of {spacecraft.name}"
        entry = f"catalogue.spacecraft.{solution.ranging_pass.ranging.files[0].spacecraft_id}"
        raise OptionsError(
            cause, f"Add {remedies.line(f'{entry}.investigation_lid', remedies.SUPPLY)}."
        )
    station = solution.ranging_pass.station
    about = pds4.Observation(
        lid=f"{options.output.pds4_collection or pds4.UNREGISTERED}:{product.name.lower()}",
        title=f"{product.name}: {product.summary}"[:255],
        comment=" ".join([SIGNATURE, *product.notes]),
        start=timescale.iso(product.time_s[0]),
        stop=timescale.iso(product.time_s[-1]),
        mission=spacecraft.mission_name or spacecraft.name,
        mission_lid=spacecraft.investigation_lid,
        host=spacecraft.name,
        host_lid=spacecraft.host_lid,
        instrument=spacecraft.instrument_pds4_name or spacecraft.instrument_name,
        instrument_lid=spacecraft.instrument_lid,
        station=station.pds4_name or station.name,
        station_lid=station.lid,
        station_site=station.name if station.pds4_name else None,
        target=target.pds4_name or target.label_name,
        target_type=target.type,
        target_lid=target.lid,
    )
    return pds4.render(
        about, f"{product.name}.TAB", rendered, created, product.columns, product.summary
    )
