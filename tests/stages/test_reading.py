"""Which rows of a recording, and which readings of a sensor, are taken."""

import shutil
from collections import Counter
from unittest import mock

import numpy as np
import pytest

from ifms_range import timescale
from ifms_range.diagnostics import Provenance
from ifms_range.errors import InputError
from ifms_range.inputs.recordings import WEATHER_WINDOW_S
from ifms_range.physics.geometry import Site
from ifms_range.stages import read_input, samples, weather
from tests.support import edit, edit_rows

MIDNIGHT = "2000-01-01T00:00:00.000"


def rows_of(time_s, delay_ns=0, file=0, code=14, tone_hz=1e6):
    given = np.broadcast_arrays(np.array(time_s, float), np.array(delay_ns) * 1e-9, code, tone_hz)
    columns = dict(zip(("SampleTime", "Delay", "Code", "Tone"), given, strict=True))
    return columns | {"File": np.broadcast_to(file, len(time_s))}


def rejecting(step, rows, invalid=(), *more):
    """The rows that stay, the count of the others by reason, and what is said."""
    valid, rejected, provenance = np.ones(len(rows["File"]), bool), Counter(), Provenance()
    valid[list(invalid)] = False
    step(rows, valid, rejected, *more[:1], provenance, *more[1:])
    return np.flatnonzero(valid).tolist(), dict(+rejected), provenance.diagnostics


def repeats(rows, invalid=()):
    return rejecting(samples._reject_repeats, rows, invalid, ["a", "b", "c"], "PASS")


TWICE = [0, 1, 2, 3, 3, 4, 4]


def test_a_row_that_comes_twice_counts_once():
    kept, rejected, (finding,) = repeats(rows_of(TWICE))
    assert (kept, rejected) == ([0, 1, 2, 3, 5], {"repeated time stamp, same values": 2})
    assert finding.cause.startswith("2 samples are repeated")


@pytest.mark.parametrize(
    "other", [{"delay_ns": [0, 0, 0, 0, -1, 0, 0]}, {"code": [14] * 4 + [15, 14, 14]},
              {"tone_hz": [1e6] * 4 + [2e6, 1e6, 1e6]}],
)  # fmt: skip
def test_two_rows_that_differ_in_any_way_both_go(other):
    kept, rejected, (_, finding) = repeats(rows_of(TWICE, **other))
    assert kept == [0, 1, 2, 5] and rejected["repeated time stamp, other values"] == 2
    assert (
        finding.cause.startswith("a has rows that disagree at 1 time")
        and "ignore" not in finding.remedy
    )


def test_two_files_that_disagree_are_named_with_the_first_time_and_the_worst_size():
    *_, (finding,) = repeats(rows_of(TWICE, [0, 0, 0, 9, 2, 0, 3], file=[1, 1, 1, 0, 2, 0, 2]))
    assert 'ignore: ["c"]' in finding.remedy and finding.cause.startswith(
        "a and c disagree at 2 time stamps from 2000-01-01T00:00:03.000, by up to 7 ns."
    )


@pytest.mark.parametrize("invalid", [3, 4])
@pytest.mark.parametrize("files", [(0, 0), (0, 1), (1, 0)])
def test_a_row_that_is_not_valid_withdraws_only_another_files(files, invalid):
    kept, *_ = repeats(rows_of(TWICE[:5], [0, 0, 0, 0, 5], file=[0, 0, 0, *files]), [invalid])
    assert kept == [0, 1, 2] + [7 - invalid] * (files == (0, 0))


def test_two_rows_disagree_though_one_that_is_not_valid_lies_between_them():
    kept, _, (finding,) = repeats(rows_of([0, 1, 2, 3, 3, 3], [0, 0, 0, 0, 999, 50]), [4])
    assert kept == [0, 1, 2] and "by up to 50 ns" in finding.cause


@pytest.mark.parametrize(("file", "remedy"), [(0, "Fetch the file again"), ([0, 0, 1], "ignore")])
def test_a_recording_of_which_half_is_disputed_is_refused(file, remedy):
    with pytest.raises(InputError, match=f"two deliveries.*{remedy}"):
        repeats(rows_of([0, 1, 1], [0, 0, 5], file))


def test_a_delay_may_reach_twice_the_ambiguity():
    delays_ns = 2**15 * 1e3 * np.array([0, 1.001, 0.999, -0.999, -1.001, 5])
    found = rejecting(samples._reject_impossible_delays, rows_of(range(6), delays_ns), [5])
    assert found[:2] == ([0, 2, 3], {"delay far outside the ambiguity": 2})
    assert found[2][0].cause.startswith("2 delays from 2000-01-01T00:00:01.000")


def test_only_the_longest_segment_within_a_days_pause_stays():
    day_s = timescale.DAY_S
    time_s = [0, 1, day_s + 2, day_s + 3, 2 * day_s + 2, 5 * day_s]
    kept, rejected, findings = rejecting(samples._reject_stray_times, rows_of(time_s))
    assert (kept, rejected) == ([2, 3, 4], {"time stamp days from the rest": 3})
    assert [each.cause.partition(" are")[0] for each in findings] == [
        "1 rows from 2000-01-06T00:00:00.000",
        f"2 rows from {MIDNIGHT}",
    ]


@pytest.mark.parametrize(
    ("tone_hz", "is_possible"),
    [(9999.5, False), (10000.5, True), (1e7 - 0.5, True), (1e7 + 0.5, False)],
)
def test_a_tone_lies_between_ten_kilohertz_and_ten_megahertz(tone_hz, is_possible):
    header = mock.Mock(flag=lambda _: False, number=lambda _: tone_hz * 2**32 / 17.5e6)
    header.error = lambda _, cause: InputError(cause, "")
    if is_possible:
        assert samples._tone_hz(header) == pytest.approx(tone_hz)
    else:
        with pytest.raises(InputError, match="gives a tone of"):
            samples._tone_hz(header)


def test_a_column_that_a_file_lacks_flags_and_rejects_nothing(short):
    path = shutil.copy(short.files("OP_RG")[1], short.root / "bare")
    edit_rows(path, lambda rows: [row[:5] for row in rows])
    edit(path, r"(^//.*AmbF).*", r"\1")
    found = samples.read_samples([str(path)], provenance := Provenance(), "PASS")
    assert len(found.time_s) == found.rows_read == 300 and found.trace.locked.all()
    assert not (found.spurious_carrier | found.spurious_tone).any()
    assert np.isnan([found.kd1, found.loop_snr_db, found.trace.tone_level_db]).all()
    assert ["no RecF column" in each.cause for each in provenance.diagnostics] == [True]


def test_two_rows_that_have_changed_places_are_put_in_order_with_a_word(short):
    path = short.files("OP_RG")[1]
    before = samples.read_samples([str(path)], Provenance(), "PASS")
    edit_rows(path, lambda rows: [rows[1], rows[0], *rows[2:]])
    after = samples.read_samples([str(path)], provenance := Provenance(), "PASS")
    assert (after.time_s == before.time_s).all() and (after.delay_s == before.delay_s).all()
    assert ["run backwards" in each.cause for each in provenance.diagnostics] == [True]


@pytest.mark.parametrize(("second", "disagree"), [(np.nan, False), (990.0, True)])
def test_two_deliveries_agree_on_a_reading_that_both_lack(second, disagree):
    one = {"SampleTime": np.array([0.0, 1]), "Pressure": np.array([980, np.nan])}
    other = {"SampleTime": np.array([1.0, 2]), "Pressure": np.array([second, 970])}
    assert read_input._disagree(one, other) == disagree


@pytest.mark.parametrize(
    ("numbers", "words"), [([0, 1], None), ([0, 2], "file 1 of"), ([3], "file 0 and 2 more of")]
)
def test_the_first_missing_sequence_file_is_named(monkeypatch, numbers, words):
    monkeypatch.setattr(read_input, "read_samples", lambda *_: None)
    recording = mock.Mock(files=[mock.Mock(sequence=n) for n in numbers], paths=["first", "last"])
    read_input._read_recording(recording, provenance := Provenance(), "PASS")
    expected = [f"first: sequence {words} this recording is missing."] if words else []
    assert [each.cause for each in provenance.diagnostics] == expected


@pytest.mark.parametrize(
    ("noise_ns", "odd_ns", "places", "wild", "ends_wild"),
    [
        (0, 9.9, [9], 0, False), (0, 10.1, [9], 1, False),
        (2, 23.6, [9], 0, False), (2, 23.8, [9], 1, False),  # eight sigmas are 8 x 1.4826 x 2 ns
        (0, 99, [0, 2, -3, -1], 4, False), (0, 99, [0, 1], 2, True), (0, -99, [-2, -1], 2, True),
    ],
)  # fmt: skip
def test_which_samples_of_a_calibration_are_outliers(noise_ns, odd_ns, places, wild, ends_wild):
    delay_ns = noise_ns * np.resize([1.0, -1, 0], 30)
    delay_ns[places] = odd_ns
    run = read_input._calibration_run(mock.Mock(delay_s=(4000 + delay_ns) * 1e-9))
    assert list(vars(run).values())[1:] == [wild, pytest.approx(abs(odd_ns) * 1e-9), ends_wild]


def gain_at(time_s, known_s, levels=-100.0):
    columns = np.broadcast_arrays(np.array(known_s, float), levels)
    table = dict(zip(("SampleTime", "CarrierLevel"), columns, strict=True))
    with mock.patch.object(read_input, "read_sensors", lambda *_: {"file": table}):
        return np.isfinite(read_input.agc_dbm([], np.array(time_s, float), Provenance())).tolist()


def test_agc_extends_one_step_beyond_its_readings_and_over_a_gap_of_three():
    step_s = 2 * read_input.AGC_GAP_S
    known_s = step_s * np.array([0, 1, 2, 3, 6, 9.01])
    time_s = step_s * np.array([-1.01, -1, 4.5, 7, 7.5, 10.02])
    assert gain_at(time_s, known_s) == [False, True, True, True, False, False]


def test_agc_is_bridged_over_a_short_gap_and_never_over_a_long_one():
    gap_s = read_input.AGC_GAP_S
    known_s = [-3, -2, -1, 0, gap_s, 2 * gap_s + 0.5]
    assert gain_at([gap_s / 2, 1.5 * gap_s], known_s) == [True, False]
    assert gain_at(gap_s * np.array([10, 10.1]), [0, 100 * gap_s]) == [True, False]


@pytest.mark.parametrize(("level", "is_taken"), [(-250, 0), (-249.5, 1), (49.5, 1), (50, 0)])
def test_a_fill_value_is_no_agc(level, is_taken):
    assert gain_at([0], [0], level) == [is_taken]


SITE = Site.geodetic(0, 0, 0)


def weather_from(*sources, time_s=0.0):
    """Each source is some rows of time, pressure, temperature and humidity."""
    names = ("SampleTime", "Pressure", "Temperature", "Humidity")
    own, *others = ({"file": dict(zip(names, np.array(s, float).T, strict=True))} for s in sources)
    with mock.patch.multiple(weather, _own=lambda files, _: files, _rinex=lambda files, *_: files):
        files, provenance = mock.Mock(own=own, receivers=others), Provenance()
        found = weather.interpolate(files, SITE, np.array([time_s]), provenance)
    return np.r_[
        found.pressure_hpa, found.temperature_c, found.humidity_percent
    ].tolist(), provenance


STANDARD = [1013.25, 15, 50]


@pytest.mark.parametrize(
    ("given", "taken"),
    [
        ([861.3, -60, 0], [861.3, -60, 0]), ([1165.2, 60, 10], [1165.2, 60, 10]),
        ([1000, 20, 105], [1000, 20, 100]), ([1000, 60, 105], [1000, 15, 50]),
        ([861.2, -60.1, -0.1], STANDARD), ([1165.3, 60.1, 105.1], STANDARD),
        ([0, 0, 0], STANDARD), ([0, 0, 1], [1013.25, 0, 1]),
    ],
)  # fmt: skip
def test_which_readings_of_the_weather_are_possible(given, taken):
    assert weather_from([[0, *given]])[0] == taken


def test_impossible_readings_are_counted_and_the_first_is_shown():
    _, provenance = weather_from([[0, 990, 20, 50], [1, np.nan, 99, 50], [2, 5, 98, 50]])
    assert [each.cause.partition(" and are")[0] for each in provenance.diagnostics] == [
        "file: 2 pressure values are missing or impossible (the first is blank)",
        "file: 2 temperature values are missing or impossible (the first is 99)",
    ]


def test_a_later_source_is_used_only_where_the_earlier_leave_a_gap_and_it_is_nearer():
    def pressure(*off_s):
        sources = ([[s, 1000 + n, 20, 50 if n else np.nan]] for n, s in enumerate(off_s))
        return weather_from(*sources)[0][0]

    gap_s = weather.WEATHER_GAP_S
    assert [pressure(gap_s, 0), pressure(gap_s + 1, gap_s), pressure(gap_s + 1, gap_s + 1)] == [
        1000, 1001, 1000,
    ]  # fmt: skip
    assert [pressure(WEATHER_WINDOW_S), pressure(WEATHER_WINDOW_S + 1)] == [1000, STANDARD[0]]


@pytest.mark.parametrize("temperature_c", [-60, 60, -60.1, 60.1])
@pytest.mark.parametrize("height_m", [-100, 9000, 9000.5])
def test_a_barometers_height_is_allowed_for_unless_it_is_a_fill_value(height_m, temperature_c):
    columns = {"Pressure": np.array([900.0]), "Temperature": np.array([temperature_c])}
    content = mock.Mock(barometer_height_m=height_m, columns=columns)
    used_c = temperature_c if abs(temperature_c) <= 60 else 15 - 0.0065 * height_m
    scale_height_m = 29.2712 * (273.15 + used_c + 0.0065 * height_m / 2)  # R / g of dry air
    expected_hpa = 900 * np.exp(height_m / scale_height_m) if height_m <= 9000 else 900
    found = weather._at_the_antenna("file", content, SITE, Provenance())
    assert found["Pressure"] == pytest.approx(expected_hpa, rel=1e-5)  # the digits of R / g
