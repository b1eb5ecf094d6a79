import json
import shutil

from ifms_range import timescale
from ifms_range.commands.needs import ionosphere_names
from ifms_range.simulate.demo import write_orbit
from tests import gnss_files
from tests.support import cli, rosetta_inputs, seconds


def needs(work, **sections):
    listed = json.loads(cli("needs", work.options(**sections), "--json").out)["needs"]
    return {(need["date"], need["kind"]): need["files"] for need in listed}


def test_a_complete_pass_needs_nothing(short):
    assert cli("needs", short.options()).out == "Nothing to fetch for 1 passes.\n"


def test_each_day_of_a_pass_across_midnight_is_named(short):
    short.remove("_ME_")
    next(short.iono.glob("CGIM301*")).unlink()
    write_orbit(
        short.spice / "orbit.bsp", seconds("2004-01-01T00:00:00"), seconds("2004-01-02T00:00:00")
    )
    found = needs(short)
    assert found.pop(("2004-10-27", "ionosphere")) == [
        "CODG3010.04I.Z",
        "CORG3010.04I.Z",
        "CGIM3010.04N.Z",
    ]
    assert set(found) == {
        (f"2004-10-{day}", kind) for day in (26, 27) for kind in ("orbit", "weather")
    }
    assert not short.out.exists()


def test_what_would_not_be_used_is_not_asked_for(dual):
    shutil.rmtree(dual.iono)
    dual.remove("_ME_")
    assert not needs(dual, inputs={"ionosphere": []}, calibration={"troposphere": "none"})


def test_codes_names_are_long_from_gps_week_2238():
    def first_name(stamp):
        return ionosphere_names(int(timescale.split(seconds(stamp))[0]), "auto")[0]

    assert first_name("2022-11-26T12:00:00") == "CODG3300.22I.Z"
    assert first_name("2022-11-27T12:00:00") == "COD0OPSFIN_20223310000_01D_01H_GIM.INX.gz"


def test_weather_from_far_away_does_not_count(short):
    short.remove("_ME_")
    for day in (26, 27):
        content = gnss_files.weather((2004, 10, day), [0], position=(3633910, 4425277, 2799862))
        (short.root / f"kit3{day + 274}0.04m").write_text(content)
    inputs = {"weather": "*.04m"}
    assert {kind for _, kind in needs(short, inputs=inputs)} == {"weather"}
    assert not needs(short, inputs=inputs, calibration={"max_receiver_distance_km": 10_000})


def test_a_band_without_its_calibration_does_not_replace_the_ionosphere(dual):
    dual.remove("NN13*_CL_")
    inputs = {"ionosphere": []}
    assert {kind for _, kind in needs(dual, inputs=inputs)} == {"ionosphere"}
    assert not needs(dual, inputs=inputs, calibration={"equipment_delay_ns": {"S": 4712}})


def test_an_orbit_that_lacks_its_centre_names_the_centre(work, reference):
    inputs = rosetta_inputs(reference)
    said = cli("needs", work.options(inputs=inputs | {"kernels": inputs["kernels"][-1]})).out
    assert "an orbit of CHURYUMOV-GERASIMENKO (1000012), the centre of ROSETTA" in said


def test_inputs_without_a_pass_are_not_called_complete(short):
    short.remove("OP_RG")
    run = cli("needs", short.options())
    assert "no pass" in run.err and "Nothing to fetch" not in run.out
