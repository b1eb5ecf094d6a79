"""The record in a log, and the adapter for the logs of earlier releases."""

import re
import shutil

import pytest

from ifms_range.errors import InputError
from ifms_range.formats import log, text
from ifms_range.products import earlier_logs, logs
from tests.support import ROOT, edit

# What the adapter cannot know, and what a sentence gives with fewer digits.
_BEYOND_THE_ADAPTER = {"record_format", "other_bands", "tied_sha256", "blocked_bands", "tone_hz"}
_OF_RELEASE_0_2_0 = [
    "product",
    "reach",
    "bodies",
    "light_times",
    "ionosphere_tried",
    "ionosphere_covered",
    "rows",
    "residual_mean_ns",
    "residual_scatter_ns",
    "equipment_delay_ns",
    "warnings",
    "simulated",
    "verdict",
    "reasons",
    "choice_doubts",
    "tied",
    "disagreeing",
]


@pytest.mark.parametrize("kind", ["RGX", "RGS"])
def test_the_adapter_finds_in_the_sentences_what_the_record_says(demo_products, kind):
    content = log.read(text.read(demo_products.path(".LOG", kind)))
    fields = content.values(log.RECORD)
    older = earlier_logs.fields_of(content, {name: fields[name] for name in _OF_RELEASE_0_2_0})
    older["ends"] = earlier_logs.ends_of(content, older["bodies"])
    adapted, record = logs._validator().validate_python(older), logs.record_in(content)
    differing = {
        name for name, value in record.as_logged().items() if getattr(adapted, name) != value
    }
    assert differing <= _BEYOND_THE_ADAPTER
    assert adapted.tone_hz == pytest.approx(record.tone_hz, abs=1e-6)


def test_the_record_alone_is_enough(demo_products, tmp_path):
    """Every other section may say anything."""
    original = demo_products.path(".LOG")
    path = shutil.copy(original, tmp_path / original.name)
    edit(path, rf"(?s)^{log.CONFIGURATION}:.*?^(?={log.PROCESSING})", "")
    edit(path, rf"(?s)^{log.SAMPLES}:.*?^(?={log.RECORD})", "")
    assert logs.read(str(path)) == logs.read(str(original))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("record_format: 2", "record_format: 3", "has record format 3.*Upgrade"),
        ("rows: 2340", 'rows: "many"', "not a whole log"),
        (r'^span: \["', 'span: ["x', "not a whole log"),
        (r'"(M32\w*\.TDM)"', r'"../\1"', "not a whole log"),
    ],
)
def test_a_record_that_cannot_be_trusted_is_refused(demo_products, tmp_path, old, new, words):
    path = shutil.copy(demo_products.path(".LOG"), tmp_path / "copy.LOG")
    edit(path, old, new)
    with pytest.raises(InputError, match=words):
        logs.read(str(path))


def test_only_the_adapter_reads_the_sections_that_are_for_people():
    sections = "SAMPLES|RESIDUALS|CHOICES|KERNELS|CONSTANTS|OPTIONS|INPUT_SUMS|PRODUCT_SUMS|POINTS"
    reading = re.compile(rf"\.(value|values|lines|listed)\(\s*log\.({sections})\b")
    readers = [p.name for p in (ROOT / "ifms_range").rglob("*.py") if reading.search(p.read_text())]
    assert readers == ["earlier_logs.py"]


@pytest.mark.parametrize("sign", ["add", "subtract"])
def test_the_record_has_the_z_correction_without_its_sign(short, sign):
    run = short.process(calibration={"z_correction_ns": 60, "z_correction_sign": sign})
    record = logs.read(str(run.path(".LOG")))
    assert (record.z_correction_ns, record.z_sign) == (60, sign)
