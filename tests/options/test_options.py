import re

import pytest

from ifms_range.errors import OptionsError
from ifms_range.options import loading
from ifms_range.options.models import Options
from tests.support import ROOT

INPUTS = "inputs: {ifms: raw, kernels: spice}\n"


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "options.yaml").write_text(content)
        return loading.load(tmp_path / "options.yaml")

    return load


@pytest.mark.parametrize(
    "value", ["0300", "23:51:05", "no", "1.10", "0x1F", "2004-10-26", "1_000", "7"]
)
def test_text_stays_as_written(load, value):
    assert load(f"{INPUTS}producer_id: {value}").producer_id == value


def test_numbers_mean_what_they_seem_to(load, tmp_path):
    options = load(
        "inputs: {ifms: 0300, kernels: 2004}\ncalibration: {equipment_delay_ns: 0300,"
        " transponder_delay_ns: 201e1}"
    )
    assert options.inputs.ifms == (str(tmp_path / "0300"),) and options.inputs.kernels == (
        str(tmp_path / "2004"),
    )
    assert options.calibration.equipment_delay_ns["X"] == 300
    assert options.calibration.transponder_delay_ns == {"S": 2010, "X": 2010}


def test_letter_case_and_empty_keys(load):
    options = load(
        f"{INPUTS}Calibration:\n  Troposphere: None\n  ionosphere: IONEX\n "
        " differential_range: No\n"
        "  z_correction_ns: {x: 1}\n  equipment_delay_ns: ~\npredict:\noutput: {extras: TDM}"
    )
    chosen = options.calibration
    assert (chosen.troposphere, chosen.ionosphere, chosen.differential_range) == (
        "none",
        "ionex",
        "false",
    )
    assert (chosen.z_correction_ns, chosen.equipment_delay_ns, options.output.extras) == (
        {"X": 1},
        {},
        ("tdm",),
    )


def test_home_backslashes_and_aliases(load, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", "/home/someone")
    inputs = load("inputs:\n  ifms: &here [data\\raw, ~/more]\n  kernels: *here").inputs
    assert inputs.ifms == inputs.kernels == (str(tmp_path / "data/raw"), "/home/someone/more")


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        ("calibration:\n  troposhere: none", 3, "Did you mean calibration.troposphere?"),
        ("transponder: 2", 2, "Did you mean calibration.transponder?"),
        ("ouput: {}", 2, "Did you mean output?"),
        (
            "predict: {table: {path: a, time_colum: 1, twlt_column: 2}}",
            2,
            "Did you mean predict.table.time_column?",
        ),
        ("calibration:\n  transponder: 1\n  transponder: 2", 4, "repeated; it is first on line 3"),
        ("calibration:\n  transponder: 3", 3, "calibration.transponder"),
        ("calibration:\n  troposphere: niell", 3, "'hopfield', 'saastamoinen' or 'none'"),
        ("calibration:\n  transponder_delay_ns: 2025e-9", 3, "looks like seconds"),
        ("calibration:\n  equipment_delay_ns: .nan", 3, "calibration.equipment_delay_ns"),
        ("calibration:\n  equipment_delay_ns: nan", 3, "finite"),
        ("calibration:\n  equipment_delay_ns: yes", 3, "number"),
        ("calibration:\n  equipment_delay_ns: {K: 1}", 3, "'S' or 'X'"),
        ("calibration:\n  uplink_frequency_hz: 7166.9", 3, "uplink_frequency_hz"),
        ("calibration: none", 2, "keys and values"),
        ("output:\n  directory: ~", 3, "write ~/"),
        ('output:\n  directory: "out\\new"', 3, "single quotes"),
        ('output:\n  directory: "data\\mex"', 3, "single quotes"),
        ("output:\n  directory: D:\\data", 3, "Windows drive"),
        ("output:\n  label: {ROWS: 1}", 3, "sets this keyword itself"),
        ("output:\n  label: {A = B: 1}", 3, "label keyword"),
        ("output:\n  extras: [*.tdm]", 3, "YAML"),
        ("producer_id: !!python/object:os.system x", 2, "tag"),
        ("catalogue:\n  stations:\n    NN: {position_m: [-2414, 4907, -3270]}", 4, "in metres"),
        (
            "catalogue:\n  stations:\n    NN: {naif: 1}",
            4,
            "Did you mean catalogue.stations.NN.naif_id?",
        ),
        ("catalogue:\n  spacecraft:\n    MEX1: {letter: ../}", 4, "letter"),
        ("catalogue:\n  spacecraft:\n    MEX1: {instrument_id: ../..}", 4, "instrument_id"),
        ("---\nproducer_id: x", 3, "second document"),
    ],
)
def test_a_mistake_is_named_with_its_line(load, content, line, words):
    with pytest.raises(OptionsError, match=f"options.yaml, line {line}: .*{re.escape(words)}"):
        load(INPUTS + content)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "holds no options"),
        ("- a", "holds no options"),
        ("producer_id: x", "inputs.ifms is required"),
    ],
)
def test_what_is_required(load, content, words):
    with pytest.raises(OptionsError, match=words):
        load(content)


@pytest.mark.parametrize("name", ["pass.yaml", "batch.yaml"])
def test_the_examples_are_valid(name):
    assert loading.load(ROOT / "config" / name).inputs.ifms


def test_every_option_is_documented():
    page = (ROOT / "docs/options.md").read_text()
    assert [
        key for key in loading._keys(Options) if not re.search(rf"[`.]{key[-1]}[`.]", page)
    ] == []
