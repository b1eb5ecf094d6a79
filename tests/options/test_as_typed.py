"""Users' text reaches the products as it is typed, or is refused with the cause."""

import sys

import pdsparser
import pytest
from astropy.table import Table

from ifms_range.errors import InputError, OptionsError
from ifms_range.formats import predict_table, text
from ifms_range.options import loading, rules
from tests.support import cli

LONG = "some more words " * 6
INPUTS = "inputs: {ifms: raw, kernels: spice}\n"


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "options.yaml").write_text(INPUTS + content)
        return loading.load_for_products(tmp_path / "options.yaml")

    return load


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"output.label.DESCRIPTION: {LONG} a=b", "misread ="),
        (f"output.label.DESCRIPTION: [a, {LONG} THE END]", "misread END"),
        ("output.label.NOTE: a=b", "misread ="),
        (f"output.label.DESCRIPTION: see {'w' * 90}", "too long"),
        ('output.label.DESCRIPTION: the "best" one', 'cannot hold "'),
        ("output.label.DESCRIPTION: a\\b", "cannot hold"),
        ("producer_id: Иванов", "ASCII"),
        ("producer_id: RIU [Cologne]\noutput.extras: tdm", "Tracking Data Message"),
        ('observation_type: "a\\nb"', "one line"),
        ("catalogue: {stations: {NN: {name: =1+1}}}", "formula"),
        ("catalogue: {stations: {NN: {z_source: Müller}}}", "ASCII"),
        ("catalogue: {targets: {MARS: {label_name: '@A1'}}}", "formula"),
    ],
)
def test_text_that_would_change_is_refused(load, tmp_path, line, cause):
    with pytest.raises(OptionsError, match=f"line 2: .*{cause}"):
        load(line)
    assert loading.load(tmp_path / "options.yaml")  # `summary` and `deliver` still open them


def test_other_text_arrives_as_typed(short):
    label = {"DESCRIPTION": f"{LONG}weekend's (a/b): 5 %", "A_NAME": "a=b END", "B_NAME": "w" * 70}
    run = short.process(producer_id="O'Neil & Co.", output={"label": label, "extras": "tdm"})
    written = pdsparser.Pds3Label(run.path(".LBL")).dict
    assert {key: " ".join(written[key].split()) for key in label} == label
    assert all("O'Neil & Co." in run.path(each).read_text() for each in (".LBL", ".LOG", ".TDM"))


def test_process_and_batch_refuse(short):
    for command in ("process", "batch"):
        assert "ASCII" in cli(command, short.options(producer_id="Иванов"), expect=2).err


def test_a_name_in_a_stored_log_keeps_its_letters(short, monkeypatch):
    with monkeypatch.context() as patch:  # as an earlier release wrote it
        patch.setattr("ifms_range.options.loading.faults", lambda _: ())
        run = short.process(producer_id="Иванов", catalogue={"stations": {"NN": {"name": "Нью"}}})
    cli("reprocess", run.path(".LOG"))
    cli("summary", short.root / "options.yaml")
    assert "Нью" in map(str, Table.read(short.out / "summary/passes.ecsv")[0])


def test_the_login_name_is_never_used(short, monkeypatch):
    monkeypatch.setenv("LOGNAME", "DOMAIN\\иван")
    short.process()
    cli("init", short.root, "--force")
    assert "DOMAIN" not in (short.root / "options.yaml").read_text()
    cli("batch", short.root / "options.yaml")


@pytest.mark.parametrize(
    "name",
    ["a\xa0b", "a\u2212b\u200b", "a\u2028\x7f\t\U0001f680", 'a"\\b', "\udcfc", " ", "[a] #b: c"],
)
def test_init_with_an_odd_folder_name(short, name):
    short.raw.rename(short.root / name)
    cli("init", short.root)
    run = cli("process", short.root / "options.yaml", folder=short.out)
    cli("reprocess", run.path(".LOG"))


def test_a_no_break_space_typed_in_a_path(load, tmp_path):
    (folder := tmp_path / "my\xa0data").mkdir()
    assert load("output.directory: my\xa0data/out").output.directory == str(folder / "out")


def test_nested_aliases(load):
    chain = "".join(f"a{i + 1}: &a{i + 1} {{b: *a{i}}}\n" for i in range(80))
    with pytest.raises(OptionsError, match="over 16 deep"):
        load(f"a0: &a0 x\n{chain}")


@pytest.mark.parametrize("form", ["  P{}: {{skip: x}}\n", "passes.P{}.skip: x\n"])
def test_entries_under_passes_cost_linear_work(load, form):
    def calls(count):
        made = []
        sys.setprofile(lambda *_: made.append(None))
        try:
            options = load("passes:\n" + "".join(map(form.format, range(count))))
            assert all(rules.skip_of(f"P{i}", options) for i in range(count))
        finally:
            sys.setprofile(None)
        return len(made)

    calls(1)  # builds the models
    assert calls(600) < 11 * calls(60)


def read_table(tmp_path, row, twlt_column=2):
    (tmp_path / "table").write_text("".join(row.format(i) + "\n" for i in range(4)))
    return predict_table.read(text.read(tmp_path / "table", verbatim=True), 1, twlt_column, "utc")


@pytest.mark.parametrize(
    "row",
    [
        *(f"2004-10-26T23:0{{}}:00 2{space}591,27 7" for space in "\xa0\u202f\u2009\u2007"),
        "2004-10-26T23:0{}:00;2 591,27;7",
        "2004-10-26T23:0{}:00\t2 591,270 000\t7",
        '2004-10-26T23:0{}:00,"2 591,27"',
        "2004-10-26T23:0{}:00,2\xa0591.27",
        "2004-10-26T23:0{}:00\xa02591.27\xa0123",
        "26.10.2004 23:0{}:00;2591,27",
    ],
)
def test_predict_tables_of_other_countries(tmp_path, row):
    expected = read_table(tmp_path, "2004-10-26T23:0{}:00 2591.27")
    table = read_table(tmp_path, row)
    assert (table.twlt_s == expected.twlt_s).all() and (table.time_s == expected.time_s).all()


def test_a_blank_between_two_columns_is_no_thousands_mark(tmp_path):
    assert read_table(tmp_path, "2004-10-26T23:0{}:00 2 591.27", 3).twlt_s[0] == 591.27


@pytest.mark.parametrize(
    ("row", "cause"),
    [("2004-10-26T23:0{}:00 2 591,27", "thousands"), ("10/11/2004 23:0{}:00 2591.27", "dates")],
)
def test_an_ambiguous_predict_table_is_refused(tmp_path, row, cause):
    with pytest.raises(InputError, match=f"line 1: .*{cause}"):
        read_table(tmp_path, row)


@pytest.mark.parametrize("command", ["process", "batch"])
@pytest.mark.parametrize("error", [MemoryError(), ImportError("failed to map segment from a.so")])
def test_lack_of_memory_is_named(short, monkeypatch, command, error):
    def fail(*_):
        raise error

    monkeypatch.setattr("ifms_range.stages.read_input.read_samples", fail)
    run = cli(command, short.options(), expect=1)
    assert "not enough memory" in run.out + run.err
