"""Inputs past the limits are refused in bounded memory, and text from them stays text."""

import gzip
import tracemalloc

import ccsds_ndm
import ncompress
import pdr
import pdsparser
import pytest
from lxml import etree, html

from ifms_range import limits
from ifms_range.errors import InputError, OptionsError
from ifms_range.formats import ionex, log, scintex, sidex, text, yaml_file
from tests import gnss_files, parsers
from tests.support import as_text, cli, contents

SMALL = 2**20


@pytest.mark.parametrize(
    "pack",
    [bytes, gzip.compress, ncompress.compress, lambda data: gzip.compress(gzip.compress(data))],
)
def test_size_before_and_after_decompression(tmp_path, pack):
    (tmp_path / "large").write_bytes(pack(b"row\n" * 10 * SMALL))
    tracemalloc.start()
    with pytest.raises(InputError, match="1 MB"):
        text.read(tmp_path / "large", SMALL)
    text.head(tmp_path / "large")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * SMALL  # of 40 in the file


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\n" + b"x" * 10_001, "line 2: has a line over 10000"),
        (b"\n" * 4_000_001, "more than 4000000 lines"),
        ((b"\t" * 1000 + b"\n") * 20_000, "tabs"),
    ],
    ids=["long", "many", "tabs"],
)
def test_lines(tmp_path, content, cause):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        text.read(tmp_path / "file")


@pytest.mark.parametrize(
    ("before", "after"), [("", ""), ("\n", "\n"), ("row\n" * 4001, "\nrow")], ids=len
)
def test_the_longest_line_that_is_allowed(tmp_path, before, after):
    longest, path = "x" * limits.LINE_CHARACTERS, tmp_path / "file"
    path.write_text(before + longest + after)
    assert longest in text.read(path).lines
    path.write_text(f"{before}{longest}x{after}")
    with pytest.raises(InputError, match="has a line over") as refusal:
        text.read(path)
    assert refusal.value.line == before.count("\n") + 1


@pytest.mark.parametrize("limit", [200, 500])  # the pass has two files of 300
def test_samples_a_pass(short, monkeypatch, limit):
    monkeypatch.setattr(limits, "SAMPLES_PER_PASS", limit)
    assert f"over {limit} samples" in short.refusal()


def test_map_size():
    content = gnss_files.ionex(gnss_files.constant(1)).replace("     3      ", "999999      ", 1)
    with pytest.raises(InputError, match=r"line 5: .*over 20000000 values"):
        ionex.read(as_text(content))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("[" * 5000, "nesting"),
        (
            "a0: &a0 [x]\n"
            + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12)),
            "aliases",
        ),
        ("a: &a [*a]", "nesting"),
        ("# padding\n" * 110_000, "1 MB"),
    ],
    ids=["deep", "aliases", "recursive", "large"],
)
def test_yaml(tmp_path, content, cause):
    (tmp_path / "options.yaml").write_text(content)
    with pytest.raises(OptionsError, match=cause):
        yaml_file.read(tmp_path / "options.yaml")


HOSTILE = (
    'é" /* x\r\nEND\nOBJECT = EVIL\nERRORS:\nDATA_STOP \\ [km] <script>alert(1)</script>'
    f"&\x1b[2J = END {'w' * 90}"
)


def test_text_cannot_break_out_of_any_product(short, monkeypatch):
    """Such options are refused, but a stored log may still hold them."""
    monkeypatch.setattr("ifms_range.options.loading.faults", lambda _: ())
    for i, path in enumerate(short.files("OP_RG")):
        path.rename(path.with_name(f"{i}{HOSTILE.replace('/', '')}"))
    run = short.process(
        producer_id=HOSTILE,
        observation_type=HOSTILE,
        catalogue={
            "stations": {"NN": {"name": HOSTILE}},
            "spacecraft": {"MEX1": {"name": HOSTILE}},
        },
        output={
            "label": {"DESCRIPTION": HOSTILE, "LIST": [HOSTILE, "}"]},
            "extras": ["corrections", "normal_points", "tdm", "pds4", "report"],
        },
    )
    assert "\x1b" not in run.out + run.err + run.log

    for kind in ("RGX", "RCX"):
        path = run.path(".LBL", kind)
        assert {len(line) for line in path.read_bytes().split(b"\r\n")[:-1]} == {78}
        assert pdsparser.Pds3Label(path).dict["objects"] == ["RANGING_TABLE"]
        assert len(pdr.read(str(path))["RANGING_TABLE"]) == len(run.rows(kind))
    assert len(ccsds_ndm.from_file(str(run.path(".TDM"))).body.segments[0].data.observations) == 570
    assert not html.parse(str(run.path(".HTML"))).xpath("//script")
    assert not etree.parse(str(run.path(".xml"))).xpath("//*[local-name() = 'script']")
    assert len(run.corrections()) == 570
    assert log.read(text.read(run.path(".LOG"))).lines(log.ERRORS) == [
        "No Errors during processing"
    ]

    before = contents(short.out)
    cli("verify", short.out)
    cli("reprocess", run.path(".LOG"))
    assert contents(short.out) == before and cli("batch", short.root / "options.yaml").out == ""


@pytest.mark.parametrize("words", [log.FLAGS, "ERRORS:", "SOFTWARE: other", "-----"])
def test_an_observation_type_that_looks_like_part_of_a_log(short, words):
    short.process(observation_type=words)
    assert cli("batch", short.root / "options.yaml").out == ""


@pytest.mark.parametrize(
    ("old", "new"), [("NN11", "NN/../../1"), ("NN11", "NN1/"), ("MEX1", "../../x")]
)
def test_an_id_cannot_place_a_file_outside_the_output(short, old, new):
    for path in short.raw.iterdir():
        path.write_text(path.read_text().replace(old, new))
    before = (
        set(short.root.parent.iterdir()) | set(short.root.iterdir()) | {short.out, short.options()}
    )
    short.process(expect=None)
    assert set(short.root.parent.iterdir()) | set(short.root.iterdir()) <= before
    assert all(
        name.startswith("M32ICL1") for name in (contents(short.out) if short.out.exists() else ())
    )


@pytest.mark.parametrize("reader", [sidex, scintex])
def test_rays_in_a_file(monkeypatch, reader):
    monkeypatch.setattr(limits, "RAYS", 3)
    with pytest.raises(InputError, match="over 3 rays"):
        reader.read(as_text(parsers.seeds()[reader.__name__.rpartition(".")[2]].decode()))
