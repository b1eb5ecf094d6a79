"""Keys with dots, appended to a file as it stands."""

import pytest

import ifms_range
from ifms_range.errors import OptionsError
from ifms_range.options import loading

START = """\
inputs: {ifms: raw, kernels: spice}
predict:
  station_position: auto
quality: {residual_limit_m: 2000, plasma_limit_ns: 50, accept: no gain}
passes:
  M32*: {exclude: [2010-06-05T08:10:00, 2010-06-05T08:12:00]}
"""


def loaded(tmp_path, *lines):
    (tmp_path / "options.yaml").write_text(START + "\n".join(lines))
    return loading.load(tmp_path / "options.yaml")


def test_a_dot_is_a_level_and_joins_the_sections_above(tmp_path):
    options = loaded(
        tmp_path,
        "passes.M32ICL1L02_RGX_101550830_00.skip: never locked",
        "Passes.m32*.calibration.z_correction_ns.X: 20",
        "catalogue.stations.CB.z_correction_ns: {X/X: 1}",
        "catalogue.stations.CB.z_correction_ns: {X/S: 2}",
        "output: {label.DATA_SET_ID: A.B}",
    )
    assert options.passes["M32ICL1L02_RGX_101550830_00"].skip == "never locked"
    entry = options.passes["M32*"]
    assert entry.calibration.z_correction_ns == {"X": 20} and len(entry.exclude) == 1
    assert options.catalogue.stations["CB"] == {"z_correction_ns": {"X/X": 1, "X/S": 2}}
    assert options.output.label == {"DATA_SET_ID": "A.B"}


def test_lists_grow_and_a_stated_default_gives_way(tmp_path):
    options = loaded(
        tmp_path,
        "inputs.kernels: [better.bsp]",
        "passes.M32*.exclude: [[2011-01-01T00:00, 2011-01-01T00:01]]",
        "passes.M32*.exclude: [[2012-01-01T00:00, 2012-01-01T00:01]]",
        "quality.accept: [step]",
        "quality.residual_limit_m: 5000",
        "predict.station_position: catalogue",
    )
    assert options.inputs.kernels == (str(tmp_path / "spice"), str(tmp_path / "better.bsp"))
    assert [start[:4] for start, _ in options.passes["M32*"].exclude] == ["2010", "2011", "2012"]
    assert options.quality.accept == ("no gain", "step")
    assert (options.quality.residual_limit_m, options.predict.station_position) == (
        5000,
        "catalogue",
    )


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["quality.plasma_limit_ns: 70"], "line 7: .*plasma_limit_ns is given twice; .* on line 4"),
        (["calibration.ionosphere: ionex", "calibration.ionosphere: none"], "line 8: .* twice"),
        (["output.layuot: daily"], "line 7: output.layuot is not .* mean output.layout"),
        (["passes.X.calibration.z_correction_ns: ..."], "line 7: .*z_correction_ns: should be a"),
    ],
)  # fmt: skip
def test_a_mistake_is_named_with_its_line(tmp_path, lines, words):
    with pytest.raises(OptionsError, match=words.replace("; it is", ".*")):
        loaded(tmp_path, *lines)


def test_a_name_may_have_dots_of_its_own(tmp_path):
    options = loaded(tmp_path, "catalogue: {targets: {C.2013: {naif_id: 1, label_name: C}}}")
    assert list(options.catalogue.targets) == ["C.2013"]


def test_the_api_takes_them_too(short):
    given = {"inputs.ifms": short.raw, "inputs.kernels": short.spice}
    (table,) = ifms_range.process(given | {"calibration.ionosphere": "none"}, output=short.out)
    assert set(table["plasma_source_down"]) == {"none"}
