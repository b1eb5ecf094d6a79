"""Publish a pass's files in the output folder, with the manifest and the log that list them.

Start at `publish`. Files are first staged, that is, written aside, and then renamed into place.
The manifest is a `PassRecord` as JSON. `ownership` decides which existing files may be replaced.
"""

import hashlib
import io
import math
import os
import posixpath
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ifms_range import storage, timescale
from ifms_range.errors import InputError, OutputError
from ifms_range.formats.log import Listed
from ifms_range.inputs.inventory import Inventory
from ifms_range.inputs.recordings import Pass
from ifms_range.inputs.station_files import UNLOCKED
from ifms_range.options import models
from ifms_range.spice.prediction import Prediction
from ifms_range.stages.output import pass_log
from ifms_range.stages.output.files import PassOutput
from ifms_range.stages.output.result import Result
from ifms_range.store import failures, layout, logs, manifest, ownership, views
from ifms_range.store.layout import REPLACED, Folders
from ifms_range.store.manifest import Ends, InputFile, PassRecord, ProductFile
from ifms_range.store.products import RecordingIdentity
from ifms_range.version import RESULTS_REVISION, VERSION

# The manifest keeps this many predicted light times, to judge later what another Earth orientation
# would change. A few are enough, since that effect has a period of a day.
_LIGHT_TIMES = 9


def folders_of(ranging_pass: Pass) -> Folders:
    """Return the folders that today's options give to a pass."""
    day, instrument_id = timescale.date_of(ranging_pass.day), ranging_pass.spacecraft.instrument_id
    return layout.folders(ranging_pass.options.output.layout, day, instrument_id)


def log_path_of(ranging_pass: Pass) -> str:
    """Return the path that today's options give to a pass's log, relative to the output folder."""
    return posixpath.join(folders_of(ranging_pass).log, f"{ranging_pass.name}.LOG")


def publish(result: PassOutput, inventory: Inventory, force: bool) -> list[str]:
    """Publish a pass's files and return their paths. The caller holds the lock on its name."""
    ranging_pass, created = result.solution.ranging_pass, result.created
    directory, log = ranging_pass.options.output.directory, log_path_of(ranging_pass)
    staging = storage.Staging(directory, ranging_pass.name)
    record, rendered = _render_and_stage(result, inventory, staging)
    log_content = pass_log.render(
        result,
        [Listed(each.sha256, each.role, each.path) for each in record.inputs],
        [Listed(each.sha256, str(each.size), each.path) for each in record.products],
        created,
    )
    record = replace(record, log_sha256=hashlib.sha256(log_content).hexdigest())
    # The manifest arrives first, so that it lists whatever is left if the process is killed.
    # The log arrives last, and marks the set as complete.
    contents = {manifest.path_of(log): manifest.render(record)}
    contents |= {product.path: rendered[product.path] for product in record.products} | {
        log: log_content
    }
    for relative in (manifest.path_of(log), log):
        staging.add(relative, contents[relative])
    previous = ownership.PreviousFiles(directory, log)
    # A calibration run's files are shared by all the passes that use that run.
    shared = {Path(each.path).stem for each in record.products if each.is_shared}

    def may_replace(path: str) -> bool:
        relative = os.path.relpath(path, directory)
        return force or previous.may_replace(
            relative, contents.get(relative, b""), Path(path).stem in shared
        )

    def outdated() -> Iterator[str]:
        """Yield our extras from an earlier run, which would no longer agree with the table."""
        stem = posixpath.join(folders_of(ranging_pass).ranging, ranging_pass.name)
        possible = [stem + suffix for suffix in models.SUFFIXES]
        possible += [p.removesuffix(".TAB") + ".xml" for p in contents if p.endswith(".TAB")]
        for relative in dict.fromkeys(possible):
            path = os.path.join(directory, relative)
            is_ours = relative in previous.checksums or ownership.is_signed(path)
            if relative not in contents and is_ours and os.path.isfile(path):
                if not may_replace(path):
                    cause = (
                        "is no longer requested by the options, and it has been altered since it"
                        " was written"
                    )
                    raise OutputError(cause, "Move it away, or use --force.", path)
                yield path

    views.mark_out_of_date(directory)
    back_up(directory, log, record, inventory.holds)
    staging.publish(contents, may_replace, outdated)
    failures.clear(directory, [ranging_pass.name])
    return sorted((os.path.join(directory, each) for each in (*rendered, log)), reverse=True)


def _render_and_stage(
    result: PassOutput, inventory: Inventory, staging: storage.Staging
) -> tuple[PassRecord, dict[str, bytes]]:
    """Stage all files but the log and the manifest. Return the record, and the contents by path."""
    folders = folders_of(result.solution.ranging_pass)
    inputs = [InputFile(inventory.checksums.verified(p), role, p) for role, p in result.inputs]
    products: list[ProductFile] = []
    contents: dict[str, bytes] = {}
    for file in result.files:
        folder = folders.calibration if file.is_calibration else folders.ranging
        relative, sha256 = (
            posixpath.join(folder, file.name),
            hashlib.sha256(file.content).hexdigest(),
        )
        staging.add(relative, file.content)
        products.append(ProductFile(sha256, len(file.content), relative, file.is_calibration))
        contents[relative] = file.content
    # Labels arrive before their tables, so that even a killed run leaves each table's checksum.
    products.sort(key=lambda product: product.path.endswith(".TAB"))
    return replace(record_of(result), inputs=inputs, products=products), contents


def record_of(result: Result) -> PassRecord:
    """Return a pass's record, without its lists of files, which need their checksums first."""
    solution, assessment, choices = result.solution, result.assessment, result.choices
    ranging_pass, prediction, delays = solution.ranging_pass, solution.prediction, solution.delays
    link, samples, time_s = solution.measurement.link, solution.measurement.samples, solution.time_s
    header, window = ranging_pass.ranging.files[0], result.plan.inputs.window
    sampled = np.unique(np.linspace(0, len(time_s) - 1, _LIGHT_TIMES).astype(np.int64))
    return PassRecord(
        release=VERSION,
        results_revision=RESULTS_REVISION,
        product=ranging_pass.name,
        count=ranging_pass.ranging.count,
        calibration_count=ranging_pass.calibration.count if ranging_pass.calibration else 0,
        simulated=solution.simulated,
        spacecraft=ranging_pass.spacecraft.short_name,
        station=ranging_pass.station.number,
        station_name=ranging_pass.station.name,
        station_id=header.station_id,
        unit=int(header.unit),
        uplink_band=link.bands[0],
        band=link.band,
        tone_hz=float(samples.tone_hz.min()),
        span=(timescale.iso(time_s[0]), timescale.iso(time_s[-1])),
        rows=len(time_s),
        unlocked_rows=samples.rejected.get(UNLOCKED, 0),
        other_bands=[each.name for each in ranging_pass.partners],
        settings=ranging_pass.settings,
        inputs=[],
        ends=_ends(prediction),
        window=(timescale.iso(window.start_s), timescale.iso(window.end_s)),
        bodies=window.bodies,
        served=prediction.served,
        target_jumps=tuple(map(timescale.iso, prediction.target_jumps_s)),
        light_times=list(
            zip(time_s[sampled].tolist(), prediction.twlt_s[sampled].tolist(), strict=True)
        ),
        ionosphere_tried=list(dict.fromkeys(each.source for each in solution.plasma.consulted)),
        ionosphere_covered={
            str(timescale.date_of(day)): covered for day, covered in solution.plasma.days.items()
        },
        tec_model_covered={
            str(timescale.date_of(day)): covered
            for day, covered in solution.plasma.ionosphere_share.days.items()
        },
        ionosphere_products={
            str(timescale.date_of(each.day)): (each.files[0].kind, each.files[0].grade)
            for each in reversed(solution.plasma.consulted)
            if each.source != "forecast"
        },
        choice_lines=choices.lines,
        choice_diagnostics=[
            (d.severity.word, d.name, d.cause, d.remedy, d.size_ns, d.is_error)
            for d in choices.diagnostics
        ],
        tied=choices.tied,
        tied_sha256=choices.tied_sha256,
        disagreeing=choices.disagreeing,
        blocked_bands=choices.blocked_bands,
        outranked=choices.outranked,
        verdict=assessment.verdict.word,
        reasons=assessment.topics,
        accepted=tuple(assessment.accepted_names),
        withheld_rows=int(assessment.withheld.sum()),
        warnings=len(assessment.warnings),
        warning_texts=assessment.warnings,
        residual_mean_ns=_ns(assessment.line.mean) if delays.complete else None,
        residual_scatter_ns=_ns(assessment.line.scatter),
        equipment_delay_ns=_ns(delays.mean_equipment_s),
        transponder_delay_ns=_ns(delays.transponder_s),
        z_correction_ns=_ns(solution.z_correction_s),
        products=[],
        points=result.points.as_lists,
        orbit_fit=result.orbit_fit,
    )


def _ends(prediction: Prediction) -> Ends:
    """Return the two ends of the link: the target, and the station with its plate motion."""
    target, plate = prediction.target, prediction.place.plate
    x, y, z = prediction.site.position_m.round(3).tolist()
    return Ends(
        target.label_name, target.naif_id, (x, y, z), plate.velocity_mm_per_year, plate.epoch_year
    )


def _ns(seconds: float) -> float | None:
    """Convert to nanoseconds for the manifest, with None for NaN."""
    return None if math.isnan(seconds) else round(seconds * 1e9, 3)


def place_of(record: PassRecord) -> str:
    """Return the relative path of a product's backup, named with its first sample's time of day."""
    return f"{REPLACED}/{record.product}_{record.span[0][11:19].replace(':', '')}.zip"


def back_up(directory: str, log: str, new: PassRecord, is_an_input: Callable[[str], bool]) -> None:
    """Zip the product that is about to be replaced, if it could not be made again.

    No backup is needed if the new product has the same recording with at least as many rows.
    `is_an_input` tells whether today's inputs have a file of some name. The caller holds the lock.
    """
    try:
        old = logs.read(os.path.join(directory, log))
    except InputError:  # as when there is none
        return
    identity = RecordingIdentity.of(old)
    can_be_remade = all(is_an_input(file.name) for file in identity.files)
    is_renewed = (
        identity.is_of_one_recording_with(RecordingIdentity.of(new)) and new.rows >= old.rows
    )
    if can_be_remade or is_renewed:
        return
    if os.path.exists(os.path.join(directory, place_of(old))):  # an interrupted run made it
        return
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for relative in (*(file.path for file in old.products), manifest.path_of(log), log):
            with suppress(FileNotFoundError):
                archive.write(os.path.join(directory, relative), relative)
    # The zip needs a lock and a staging folder of its own: the new product is using the pass's.
    name = f"{new.product}.zip"
    with storage.lock(directory, name):
        storage.publish(directory, name, {place_of(old): packed.getvalue()}, lambda _: False)
