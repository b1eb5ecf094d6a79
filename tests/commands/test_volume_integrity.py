"""A volume is whole or is refused, and it holds nothing that is local."""

import os
import shutil
import threading
from unittest import mock

import pytest

from ifms_range import excerpts
from ifms_range.commands.volume_contents import Redaction
from tests.support import ROOT, Work, cli, contents, edit, edit_rows, like_short

EXTRAS = ["corrections", "normal_points", "tdm", "tdm_xml", "pds4", "report"]
BRIEF = like_short(samples=40, acquisition=2, calibration_samples=6)


def output(name):
    return {"extras": ["pds4"], "label": {"DATA_SET_ID": name}}


@pytest.mark.parametrize("other_run", ["replaces", "is midway"])
def test_whenever_another_run_writes_the_volume_is_whole_or_as_it_was(work, monkeypatch, other_run):
    """The other run strikes before the n-th opening of a product, for every n."""
    work.simulate(BRIEF)
    volume, earlier = work.root / "volume", work.root / "earlier"
    work.process(output=output("EARLIER"))
    cli("deliver", work.root / "options.yaml", earlier)
    versions = {}
    for name, equipment_ns in (("NEXT", 4400), ("NOW", None)):
        work.process(output=output(name), calibration={"equipment_delay_ns": equipment_ns})
        versions[name] = contents(work.out)
    options, real_open, codes = work.root / "options.yaml", open, set()

    def put(files):
        for name, content in files.items():
            (work.out / "new").write_bytes(content)
            (work.out / "new").replace(work.out / name)

    def racing_open(path, *arguments, **named):
        nonlocal countdown
        if str(path).startswith(f"{work.out}/M") and (countdown := countdown - 1) == 0:
            for name in versions["NOW"]:
                (work.out / name).unlink()
            put(versions["NEXT"] if other_run == "replaces" else {})
        return real_open(path, *arguments, **named)

    for step in range(1, 200):
        countdown = step
        put(versions["NOW"])
        shutil.rmtree(volume, ignore_errors=True)
        shutil.copytree(earlier, volume)
        with mock.patch("builtins.open", racing_open):
            run = cli("deliver", options, volume, expect=None)
        codes.add(run.code)
        if run.code:
            assert contents(volume) == contents(earlier), step
        else:
            cli("verify", volume)
            (label,) = volume.rglob("*RGX*.LBL")
            (name,) = (n for n in ("EARLIER", "NOW", "NEXT") if f'"{n}"' in label.read_text())
            assert (volume / "INDEX/INDEX.TAB").read_text().count(f'"{name}') == 2, step
        assert not (volume / ".ifms-range").exists()
        if countdown > 0:
            break
    assert countdown > 0 and codes == {0, 1}


def test_a_second_delivery_waits_for_the_first(work, monkeypatch):
    from ifms_range.commands.deliver import deliver
    from ifms_range.commands.volume_contents import DeliveryRequest
    from ifms_range.options import loading

    work.simulate(BRIEF)
    work.process()
    options, volume, rename, done = work.root / "options.yaml", work.root / "v", os.replace, []
    request = DeliveryRequest(str(options), str(volume))
    second = threading.Thread(target=lambda: done.append(deliver(loading.load(options), request)))

    def replace(source, destination):
        if str(destination).endswith(".TAB") and second.ident is None:
            second.start()
            second.join(1)
            assert not done
        rename(source, destination)

    monkeypatch.setattr(os, "replace", replace)
    cli("deliver", options, volume)
    second.join()
    assert done
    cli("verify", volume)


def assert_nothing_local(files, *words):
    for name, content in files.items():
        assert not [word for word in words if word.encode() in content], name


@pytest.mark.parametrize("folder", ["secret", 'a. secret, "b" & ü: secret of the group'])
def test_no_login_and_no_folder_is_delivered(tmp_path, monkeypatch, blank_plots, folder):
    monkeypatch.setenv("LOGNAME", "jdoe")
    work = Work(tmp_path / folder)
    work.simulate(BRIEF)
    edit(
        work.files("OP_RG")[0], "<header>", "<header>\n<rg_data_corrected> Yes </rg_data_corrected>"
    )
    edit_rows(work.files("OP_RG")[0], lambda rows: rows[::-1])
    (work.spice / "secret of mine").mkdir()
    (work.spice / "secret of mine/lost").symlink_to("/nowhere/secret place/kernels")
    run = work.process(output={"extras": EXTRAS})
    assert "secret" in run.log.partition("WARNINGS:")[2]
    products = {n: c for n, c in contents(work.out).items() if not n.endswith((".LOG", ".json"))}
    assert_nothing_local(products, "jdoe", "secret", tmp_path.name)
    assert 'PRODUCER_ID = "UNK"' in run.label

    volume = tmp_path / "volume"
    cli("deliver", work.root / "options.yaml", volume, "--include-suspect")
    assert_nothing_local(contents(volume), "jdoe", "secret", tmp_path.name)
    assert set(products.values()) <= set(contents(volume).values())
    cli("verify", volume)
    (log,) = volume.rglob("*.LOG")
    assert work.files("OP_RG")[0].name in log.read_text()
    monkeypatch.chdir(work.raw)
    again = cli(
        "reprocess",
        log,
        "--search",
        work.root,
        "--output",
        tmp_path / "again",
        folder=tmp_path / "again",
    )
    assert again.rows() == run.rows()


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.3.0.dev1", "0.3.0"])
def test_nor_from_releases_whose_default_producer_was_the_login_name(release, tmp_path):
    """Their producer, `stored`, stands for a login name once the options do not give it."""
    stored = ROOT / "tests/stored" / release
    root, volume = shutil.copytree(stored, tmp_path / "old"), tmp_path / "volume"
    edit(root / "options.yaml", "^producer_id: .*", "quality.accept: [outdated]")
    (root / "raw").rename(tmp_path / "raw")
    (root / "raw").mkdir()
    run = cli("deliver", root / "options.yaml", volume)
    assert "`producer_id: stored`" in run.err and "options changed" not in run.out + run.err
    assert_nothing_local(contents(volume), "stored", "/raw/", "/spice/", "/iono/")
    cli("verify", volume)
    cli("reprocess", *volume.rglob("*.LOG"), "--search", tmp_path, "--output", tmp_path / "again")


def test_a_pass_that_stays_from_an_earlier_releases_volume_loses_its_folders(work):
    work.simulate(BRIEF)
    work.process()
    volume = work.root / "volume"
    with mock.patch.object(Redaction, "apply", lambda _, name, content: content):
        cli("deliver", work.root / "options.yaml", volume)
    assert "Kept" in cli("deliver", work.options(observation_type="OTHER"), volume).out
    assert_nothing_local(contents(volume), str(work.root))
    cli("verify", volume)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("/a/b/c.raw: it is X/X, in m/s.", "c.raw: it is X/X, in m/s."),
        ("/a/c.raw is of X/S, and /my data/d.raw too", "c.raw is of X/S, and d.raw too"),
        ('add `ignore: ["/a/b/c", "/a/*/d"]`', 'add `ignore: ["c", "d"]`'),
        ("is a link to /mnt/v1.2/k.bsp, which", "is a link to k.bsp, which"),
        ("880/749 km3/s2, 1 / 2 / 3, 2004/301/A.TAB, https://a.org/b/c, <br/></p>", None),
    ],
)
def test_only_folders_are_taken_out_of_a_text(text, expected):
    assert excerpts.without_folders(text, []) == (expected or text)


def test_a_path_may_run_over_several_lines():
    redaction = Redaction(("/home/j.doe/my data/raw/a.raw",), None)
    tdm = b"A = 1\nCOMMENT SEE: /home/j.d\nCOMMENT oe/my\nCOMMENT data/raw/a.raw: it\nCOMMENT is\n"
    assert redaction.apply("A.TDM", tdm) == b"A = 1\nCOMMENT SEE: a.raw: it\nCOMMENT is\n"
    assert (
        redaction.apply("A.LOG", b'inputs: ["/home/j.+\n+doe/b.raw"]\n') == b'inputs: ["b.raw"]\n'
    )
