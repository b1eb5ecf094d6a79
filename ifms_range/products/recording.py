"""From the result of a pass to its record."""

import math

import numpy as np

from ifms_range import timescale
from ifms_range.ephemeris.prediction import Prediction
from ifms_range.products.record import Ends, PassRecord
from ifms_range.selection.valid_rows import UNLOCKED
from ifms_range.stages.output.result import Result
from ifms_range.version import RESULTS_REVISION, VERSION

_LIGHT_TIMES = 9  # enough to see what other Earth orientation would do, which turns once a day


def record_of(result: Result) -> PassRecord:
    """All but its lists of files, which must wait for their checksums."""
    solution, assessment, choices = result.solution, result.assessment, result.choices
    origin, prediction, delays = solution.origin, solution.prediction, solution.delays
    link, samples, time_s = solution.measurement.link, solution.measurement.samples, solution.time_s
    header, reach = origin.ranging.files[0], result.plan.inputs.window
    some = np.unique(np.linspace(0, len(time_s) - 1, _LIGHT_TIMES).astype(np.int64))
    return PassRecord(
        release=VERSION,
        results_revision=RESULTS_REVISION,
        product=origin.name,
        count=origin.ranging.count,
        calibration_count=origin.calibration.count if origin.calibration else 0,
        simulated=solution.simulated,
        spacecraft=origin.spacecraft.short_name,
        station=origin.station.number,
        station_name=origin.station.name,
        station_id=header.station_id,
        unit=int(header.unit),
        uplink_band=link.bands[0],
        band=link.band,
        tone_hz=float(samples.tone_hz.min()),
        span=(timescale.iso(time_s[0]), timescale.iso(time_s[-1])),
        rows=len(time_s),
        unlocked_rows=samples.rejected.get(UNLOCKED, 0),
        other_bands=[each.name for each in origin.partners],
        settings=origin.settings,
        inputs=[],
        ends=_ends(prediction),
        reach=(timescale.iso(reach.start_s), timescale.iso(reach.end_s)),
        bodies=reach.bodies,
        served=prediction.served,
        target_jumps=tuple(map(timescale.iso, prediction.target_jumps_s)),
        light_times=list(zip(time_s[some].tolist(), prediction.twlt_s[some].tolist(), strict=True)),
        ionosphere_tried=list(dict.fromkeys(each.source for each in solution.plasma.consulted)),
        ionosphere_covered={
            str(timescale.date_of(day)): covered for day, covered in solution.plasma.days.items()
        },
        ionosphere_products={
            str(timescale.date_of(each.day)): (each.files[0].kind, each.files[0].grade)
            for each in reversed(solution.plasma.consulted)
            if each.source != "forecast"
        },
        choice_lines=choices.lines,
        choice_doubts=[
            (d.severity.word, d.name, d.cause, d.remedy, d.size_ns, d.is_error)
            for d in choices.doubts
        ],
        tied=choices.tied,
        tied_sha256=choices.tied_sha256,
        disagreeing=choices.disagreeing,
        blocked_bands=choices.blocked_bands,
        verdict=assessment.verdict.word,
        reasons=assessment.topics,
        accepted=tuple(assessment.accepted_topics),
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
    )


def _ends(prediction: Prediction) -> Ends:
    target, plate = prediction.target, prediction.place.plate
    x, y, z = prediction.site.position_m.round(3).tolist()
    return Ends(
        target.label_name, target.naif_id, (x, y, z), plate.velocity_mm_per_year, plate.epoch_year
    )


def _ns(seconds: float) -> float | None:
    return None if math.isnan(seconds) else round(seconds * 1e9, 3)
