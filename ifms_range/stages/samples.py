"""Join the sequence files of a ranging recording, and select its valid samples."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ifms_range import limits, timescale
from ifms_range.arrays import Floats, Ints, Mask, rows_of, segments, typical_step
from ifms_range.diagnostics import CHECK, THIS_PASS, Diagnostic, Flag, Provenance
from ifms_range.errors import InputError
from ifms_range.excerpts import quoted
from ifms_range.formats import level1a, text
from ifms_range.formats.level1a import Header, Level1a
from ifms_range.inputs.station_files import MALFORMED, is_most, judge
from ifms_range.options import remedies
from ifms_range.physics import ranging

SIMULATED = "SIMULATED"  # the requestor_id of a simulated file

_MIN_SHIFTED_SAMPLES = 10  # samples with one shift in time, to rule out chance
_TONES_HZ = (1e4, 1e7)  # IFMS tones are of the order of 1 MHz
# The suffix of the key, its usual name, its unusual values, and what they mean.
_UNUSUAL_SETTINGS = (
    ("internal_reference", "internal_reference", ("yes", "true"),
     "the receiver may not have run on the station's clock"),
    ("CoherTrs", "FreqCoherTrs", ("no", "false"),
     "the downlink may not have been locked to the uplink"),
)  # fmt: skip
_COLUMN_DEFAULTS = {
    "SpCF": False,
    "SpTF": False,
    "RecF": True,
    "KD-1": np.nan,
    "ToneLevel": np.nan,
    "ToneLoopSN": np.nan,
}

LONGEST_STEP_S = 120.0  # nothing that a band measures is interpolated across more


@dataclass(frozen=True)
class Trace:
    """The state of the receiver in every row, valid or not, in order of time."""

    time_s: Floats
    code: Floats
    locked: Mask
    valid: Mask
    tone_level_db: Floats


@dataclass(frozen=True)
class Samples:
    """The valid samples of a recording, with the number of rows rejected for each reason."""

    time_s: Floats
    delay_s: Floats
    rounding_s: Floats  # `time_s`, in the products' whole milliseconds, minus the delay's own time
    code: Floats
    tone_hz: Floats
    file: Ints  # an index into the recording's files
    kd1: Floats  # the KD-1 column, the receiver's Doppler factor
    loop_snr_db: Floats  # ToneLoopSN; NaN where the file lacks it
    spurious_carrier: Mask
    spurious_tone: Mask
    period_s: float
    rows_read: int
    rejected: dict[str, int]
    trace: Trace
    simulated: bool
    carrier_dbm: Floats  # NaN where the AGC is not known

    @property
    def longest_step_s(self) -> float:
        """Return the longest gap across which to interpolate to the other band's times."""
        return min(max(2.5 * self.period_s, 5.0), LONGEST_STEP_S)

    def keeping(self, rows: Mask, reason: str) -> "Samples":
        """Return only these rows, and count the others as rejected for this reason."""
        if rows.all():
            return self
        valid = self.trace.valid.copy()
        valid[valid] = rows
        rejected = self.rejected | {reason: int((~rows).sum())}
        return replace(
            rows_of(self, rows), rejected=rejected, trace=replace(self.trace, valid=valid)
        )


def read_samples(
    paths: Sequence[str], provenance: Provenance, pass_name: str, is_calibration: bool = False
) -> Samples:
    """Return the valid samples of a recording's files, in order of time.

    Rows with the same time tag are used once if they agree, and are rejected if they do not.
    """
    parts: list[dict[str, NDArray[Any]]] = []
    simulated, total, malformed = False, 0, []
    for path in paths:
        file = level1a.read(text.read(path), strict=False)
        count = len(file.columns["Code"])
        if (total := total + count) > limits.SAMPLES_PER_PASS:
            cause = f"takes its pass over {limits.SAMPLES_PER_PASS} samples"
            raise InputError(cause, "No real pass is so long: check ref_time_tag.", path)
        malformed += [file.malformed] if file.malformed else []
        _check_file(file, is_calibration, provenance)
        simulated |= (file.header.get("requestor_id") or "").upper() == SIMULATED
        defaults = {name: np.full(count, value) for name, value in _COLUMN_DEFAULTS.items()}
        added = {"Tone": np.full(count, _tone_hz(file.header)), "File": np.full(count, len(parts))}
        added["Period"] = np.full(count, typical_step(np.unique(file.columns["SampleTime"])))
        added["Sequence"] = np.full(count, file.header.number("sequence_id") or 0)
        parts.append(defaults | file.columns | added)

    rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if (np.diff(rows["SampleTime"]) < 0).any():
        order = np.argsort(rows["SampleTime"], kind="stable")
        rows = {name: column[order] for name, column in rows.items()}
    valid, rejected = judge(rows)
    rejected[MALFORMED] = sum(each.count for each in malformed)
    _reject_impossible_delays(rows, valid, rejected, provenance)
    _reject_retimed(rows, valid, rejected, paths, provenance, pass_name)
    _round_times(rows, provenance)
    _reject_repeats(rows, valid, rejected, paths, provenance, pass_name)
    _reject_stray_times(rows, valid, rejected, provenance)
    if malformed and is_most(rejected[MALFORMED], int(valid.sum())):
        first = malformed[0].first
        cause = (
            f"{first.cause}; {rejected[MALFORMED]} rows are malformed, and only {valid.sum()} valid"
        )
        raise InputError(cause, text.FETCH_AGAIN, first.path, first.line)
    if not valid.any():
        reasons = ", ".join(f"{count} {reason}" for reason, count in (+rejected).items())
        cause = (
            f"no valid sample among the {total} rows of this recording ({reasons or 'it is empty'})"
        )
        remedy = f"Ranging never locked, so add {remedies.skip(pass_name, 'never locked')}."
        raise InputError(cause, remedy, paths[0])

    time_s = rows["SampleTime"][valid]
    return Samples(
        time_s=time_s,
        delay_s=rows["Delay"][valid],
        rounding_s=rows["Rounding"][valid],
        code=rows["Code"][valid],
        tone_hz=rows["Tone"][valid],
        file=rows["File"][valid],
        kd1=rows["KD-1"][valid],
        loop_snr_db=rows["ToneLoopSN"][valid],
        spurious_carrier=rows["SpCF"][valid],
        spurious_tone=rows["SpTF"][valid],
        period_s=typical_step(time_s),
        rows_read=total + rejected[MALFORMED],
        rejected=dict(+rejected),
        trace=Trace(rows["SampleTime"], rows["Code"], rows["RecF"], valid, rows["ToneLevel"]),
        simulated=simulated,
        carrier_dbm=np.full(len(time_s), np.nan),
    )


def _round_times(rows: dict[str, NDArray[Any]], provenance: Provenance) -> None:
    """Round the time tags to the products' millisecond, and store each rounding error."""
    time_s = rows["SampleTime"]
    rounded_s = time_s.round(3)
    is_finer = np.abs(rounded_s - time_s) > 2 * np.spacing(np.abs(time_s))
    rows["Rounding"] = np.where(is_finer, rounded_s - time_s, 0.0)
    rows["SampleTime"] = np.where(is_finer, rounded_s, time_s)
    if is_finer.any():
        provenance.note("TIME TAGS ARE ROUNDED TO 1 MS, AND THE RANGES ARE MOVED TO THOSE TIMES")


def _tone_hz(header: Header) -> float:
    """Return the tone frequency from actual_tone_indic, which is exact.

    RgToneF is rounded to a millihertz, which would change the range by microseconds.
    """
    if header.flag("rg_pn"):
        remedy = "Only tone and sequential-code ranging can be processed."
        raise header.error("rg_pn", "holds pseudo-noise ranging, whose ambiguity differs", remedy)
    indicator = header.number("actual_tone_indic")
    if indicator is None:
        raise header.error("actual_tone_indic", "the header has no actual_tone_indic (SPEC-2340)")
    tone_hz = ranging.tone_hz(indicator)
    if not _TONES_HZ[0] <= tone_hz <= _TONES_HZ[1]:
        raise header.error("actual_tone_indic", f"actual_tone_indic gives a tone of {tone_hz:g} Hz")
    return tone_hz


def _check_file(file: Level1a, is_calibration: bool, provenance: Provenance) -> None:
    """Record diagnostics for a file's damaged rows and unusual header values."""
    header, path = file.header, file.header.path
    for problem in filter(None, (*file.problems, file.malformed)):
        provenance.found("damaged ranging file", f"{path}: {problem}.", text.FETCH_AGAIN)
    if (np.diff(file.columns["SampleTime"]) < 0).any():
        message = f"{path}: time stamps run backwards; the rows are put in order of time."
        provenance.found("damaged ranging file", message, text.FETCH_AGAIN)
    if header.flag("rg_data_corrected"):
        message = (
            f"{path}: rg_data_corrected is Yes. That is reported to concern the rows taken while"
            " the ambiguity was being resolved, which are not used."
        )
        provenance.found("corrected copy", message, "No action is needed.")
    if (kind := header.get("dset_kind")) and kind.upper() not in level1a.USUAL_KINDS:
        message = (
            f"{path}: dset_kind is {quoted(kind)}, neither OP nor CL. It is treated as a"
            f" {'calibration, as its name says' if is_calibration else 'pass'}."
        )
        provenance.found(
            "unusual dset_kind",
            message,
            f"If it is only a test, add {remedies.skip(THIS_PASS, 'a test')}.",
        )
    if (nominal_hz := header.number("RgToneF")) and abs(nominal_hz - _tone_hz(header)) > 0.01:
        message = (
            f"{path}: RgToneF is {nominal_hz} Hz, but actual_tone_indic, which is used, gives"
            f" {_tone_hz(header):.3f}."
        )
        provenance.diagnostics.append(_doubtful_header(message, path))
    if "RecF" not in file.columns:
        message = f"{path}: it has no RecF column, so the receiver's lock is not checked."
        provenance.diagnostics.append(_doubtful_header(message, path))
    if is_calibration:
        return  # it has no transponder in its loop, and is too short for its clock to matter
    for key, name, unusual, meaning in _UNUSUAL_SETTINGS:
        if (value := header.get(header.key_ending(key) or key) or "").lower() in unusual:
            message = f"{path}: {name} is {value}, so {meaning}."
            provenance.diagnostics.append(_doubtful_header(message, path))


def _doubtful_header(cause: str, path: str) -> Diagnostic:
    remedy = (
        "The ranges may not be valid. Compare the residuals with those of neighbouring passes, or"
        " ask the station."
    )
    return Diagnostic(CHECK, "doubtful header", cause, remedy, flag=Flag.DOUBTFUL_HEADER, path=path)


def _reject_impossible_delays(
    rows: Mapping[str, NDArray[Any]], valid: Mask, rejected: Counter[str], provenance: Provenance
) -> None:
    """Reject the rows whose delay is more than twice the ambiguity."""
    ambiguity_s = ranging.ambiguity_s(np.where(valid, rows["Code"], 0), rows["Tone"])
    wrong = valid & (np.abs(rows["Delay"]) > 2 * ambiguity_s)
    if wrong.any():
        rejected["delay far outside the ambiguity"] = int(wrong.sum())
        first = timescale.iso(rows["SampleTime"][wrong][0])
        provenance.found(
            "impossible rows",
            f"{wrong.sum()} delays from {first} lie far outside the ambiguity and are left out.",
            "Fetch the files again if you need those rows.",
        )
        valid &= ~wrong


def _reject_stray_times(
    rows: Mapping[str, NDArray[Any]], valid: Mask, rejected: Counter[str], provenance: Provenance
) -> None:
    """Reject the rows that are more than a day from the rest, since their date is wrong."""
    indices = np.flatnonzero(valid)
    parts = sorted(
        segments(rows["SampleTime"][indices], timescale.DAY_S),
        key=lambda part: part.stop - part.start,
    )
    for part in parts[:-1]:
        valid[indices[part]] = False
        rejected["time stamp days from the rest"] += len(indices[part])
        first = timescale.iso(rows["SampleTime"][indices[part][0]])
        provenance.found(
            "impossible rows",
            f"{len(indices[part])} rows from {first} are days from the rest of their pass, and"
            " are left out.",
            "Fetch the files again if you need those rows.",
        )


def _reject_repeats(
    rows: Mapping[str, NDArray[Any]],
    valid: Mask,
    rejected: Counter[str],
    paths: Sequence[str],
    provenance: Provenance,
    pass_name: str,
) -> None:
    """Keep one of several equal rows with one time tag, and reject them all if they differ."""
    time_s = rows["SampleTime"]
    if np.diff(time_s).all():
        return
    conflicts, alternatives = _conflicting_rows(rows, valid)
    is_conflicting = valid & np.isin(time_s, time_s[conflicts])
    valid &= ~is_conflicting
    indices = np.flatnonzero(valid)
    copies = indices[1:][np.diff(time_s[indices]) == 0]
    valid[copies] = False
    rejected["repeated time stamp, same values"] = len(copies)
    rejected["repeated time stamp, other values"] = int(is_conflicting.sum())
    if len(copies):
        provenance.found(
            "repeated samples",
            f"{len(copies)} samples are repeated, in one file or two; each is used once.",
            "No action is needed.",
        )
    if len(conflicts):
        count = len(np.unique(time_s[conflicts]))
        files = [paths[i] for i in np.unique(rows["File"][[conflicts, alternatives]]).tolist()]
        apart_ns = np.abs(rows["Delay"][conflicts] - rows["Delay"][alternatives]).max() * 1e9
        cause = (
            f"{' and '.join(files)} {'disagree' if len(files) > 1 else 'has rows that disagree'} at"
            f" {count} time stamps from {timescale.iso(time_s[conflicts].min())}, by up to"
            f" {apart_ns:.0f} ns"
        )
        _report_conflict(cause, files, is_most(count, int(valid.sum())), provenance, pass_name)


def _report_conflict(
    cause: str, files: Sequence[str], is_refused: bool, provenance: Provenance, pass_name: str
) -> None:
    """Refuse the pass if most of its rows conflict, and warn otherwise."""
    alternative = files[-1] if len(files) > 1 else ""
    if is_refused:
        remedy = (
            remedies.choose_a_delivery(pass_name, alternative) if alternative else text.FETCH_AGAIN
        )
        raise InputError(f"two deliveries of the same data: {cause}", remedy)
    message = f"{cause}. It is not known which is right, so they are left out."
    remedy = "Move the wrong one out of the inputs."
    if alternative:
        remedy = remedies.choose_a_delivery(pass_name, alternative)
    provenance.found("rows that disagree", message, remedy, CHECK)


def _reject_retimed(
    rows: Mapping[str, NDArray[Any]],
    valid: Mask,
    rejected: Counter[str],
    paths: Sequence[str],
    provenance: Provenance,
    pass_name: str,
) -> None:
    """Leave out the samples that two files give under different time tags."""
    earlier, later = _retimed(rows, valid)
    if not len(earlier):
        return
    time_s, before = rows["SampleTime"], int(valid.sum())
    valid &= ~np.isin(time_s, time_s[np.r_[earlier, later]])
    rejected["delivered again with another time tag"] = left_out = before - int(valid.sum())
    files = [paths[i] for i in np.unique(rows["File"][[earlier, later]]).tolist()]
    cause = (
        f"{' and '.join(files)} disagree on the time tags of {left_out // 2} samples from"
        f" {timescale.iso(time_s[earlier].min())}, by"
        f" {round(np.median(time_s[later] - time_s[earlier]), 6):g} s"
    )
    is_refused = is_most(left_out // 2, int(valid.sum()))
    _report_conflict(cause, files, is_refused, provenance, pass_name)


def _retimed(rows: Mapping[str, NDArray[Any]], valid: Mask) -> tuple[Ints, Ints]:
    """Return the pairs of rows that are one sample at two times: the earlier, and the later.

    Such rows are in two files, and repeat a delay to the last digit. If the delays have changed
    too, they still show as two files that interleave: one receiver takes one sample a period.
    """
    time_s, file, delay_s = rows["SampleTime"], rows["File"], rows["Delay"]
    indices = np.flatnonzero(valid)
    if not np.any(np.diff(file) < 0) and len(np.unique(rows["Sequence"])) == len(np.unique(file)):
        return indices[:0], indices[:0]  # the usual case: different files, one after another

    def in_two_files(earlier: Ints, later: Ints) -> Mask:
        found: Mask = (file[earlier] != file[later]) & (time_s[earlier] != time_s[later])
        return found

    unique = indices[_occurrences(delay_s[indices] + 1j * file[indices]) == 1]  # in their files
    by_delay = unique[np.argsort(delay_s[unique], kind="stable")]
    earlier, later = by_delay[:-1], by_delay[1:]
    repeats = (delay_s[earlier] == delay_s[later]) & in_two_files(earlier, later)
    repeats &= rows["Sequence"][earlier] == rows["Sequence"][later]
    earlier, later = earlier[repeats], later[repeats]
    # Delays also repeat by chance, above all in a calibration; but not many with the same shift.
    is_shifted = _occurrences((time_s[later] - time_s[earlier]).round(5)) >= _MIN_SHIFTED_SAMPLES
    earlier, later = earlier[is_shifted], later[is_shifted]

    rest = indices[~np.isin(time_s[indices], time_s[np.r_[earlier, later]])]
    period_s = np.minimum(rows["Period"][rest[:-1]], rows["Period"][rest[1:]])
    between = in_two_files(rest[:-1], rest[1:]) & (np.diff(time_s[rest]) < 0.75 * period_s)
    is_copied = _occurrences(time_s[rest]) > 1
    between &= ~(is_copied[:-1] & is_copied[1:])
    between &= between.sum() > 1  # a single short step is a receiver's new start
    return np.r_[earlier, rest[:-1][between]], np.r_[later, rest[1:][between]]


def _occurrences(values: NDArray[Any]) -> Ints:
    """Return for each value how often it occurs."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return counts[which]


def _conflicting_rows(rows: Mapping[str, NDArray[Any]], valid: Mask) -> tuple[Ints, Ints]:
    """Return the indices of the pairs of rows that have one time tag and different values."""
    indices = np.flatnonzero(valid)
    values = np.array([rows[name][indices] for name in ("Delay", "Code", "Tone")])
    differs = np.diff(values).any(axis=0)
    # An invalid row conflicts with a valid one only if they are in different files.
    withdrawn = np.flatnonzero((valid[1:] != valid[:-1]) & (np.diff(rows["File"]) != 0))
    earlier = np.r_[indices[:-1][differs], withdrawn]
    later = np.r_[indices[1:][differs], withdrawn + 1]
    at_one_time = rows["SampleTime"][earlier] == rows["SampleTime"][later]
    return earlier[at_one_time], later[at_one_time]
