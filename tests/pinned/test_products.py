"""All that a pass's products and the terminal say, and what the report's plots hold."""

import re
from unittest import mock

import pytest
from lxml import html
from matplotlib.colors import to_hex

from ifms_range.records.files import PACKAGED
from ifms_range.stages.output import plots
from ifms_range.version import VERSION
from tests import faults, gnss_files
from tests.faults import TONE_PERIOD_S
from tests.pinned.transcripts import gist, hold, numbers
from tests.stages.media import add_ionex
from tests.stages.test_delays import move_calibration
from tests.stages.test_predict_table import sections, write_table
from tests.support import edit_rows, like_short, set_field

_LISTS = ("settings:", "inputs:", "products:", "points:")  # of the record
_FAR_FROM_THE_SUN = "2005-06-01T21:00:00"


def two_bands_with_a_dropout(work):
    work.simulate(like_short(bands=("X/X", "X/S"), noise_ns=2.5, electrons_cm3=8))
    faults.lose_lock(work.files("NN13*OP_RG")[1], slice(100, None))
    add_ionex(work, days=[301])
    corona = [{"density_m3": 4e11, "exponent": 2}]
    return {"calibration": {"differential_smoothing_s": 20, "corona": corona}}


def a_slip_a_gap_and_a_drift(work):
    work.simulate(like_short(noise_ns=2.5))
    first, second = work.files("OP_RG")
    faults.lose_lock(first, slice(100, 200))
    faults.shift(first, 1e-4, slice(60, 61))
    faults.shift(second, TONE_PERIOD_S, slice(220, None))
    edit_rows(second, lambda rows: set_field(rows, 5, "Yes", slice(10, 20)))
    faults.shift(work.files("_CL_")[0], 1e-6, slice(40, 41))
    move_calibration(work, "20041027.00", "4.493e-06")
    rays = [(minute, 0.7 * (minute > 1437), 80, 40) for minute in range(1430, 1440)]
    (work.iono / "nnor3000.04s").write_text(gnss_files.scintex((2004, 10, 26), rays))
    return {
        "calibration": {"equipment_drift": "linear", "z_correction_sign": "add"},
        "quality": {"accept": ["solar plasma", "outliers"], "plasma_limit_ns": 20},
        "passes": {"*": {"exclude": [["2004-10-27T00:01:00", "2004-10-27T00:01:05"]]}},
    }


def nothing_but_ranges(work):
    work.simulate(
        like_short(
            start=_FAR_FROM_THE_SUN, samples=150, period_s=10, bands=("S/S",), noise_ns=2.5,
            calibration_samples=0, gain_period_s=None, weather=False,
        ),
        cgim=False,
    )  # fmt: skip
    return {"calibration": {"troposphere": "saastamoinen"}}


def a_predict_table(work):
    work.simulate(like_short(noise_ns=1))
    write_table(work, decimals=9)
    return sections(includes_shapiro=False) | {
        "calibration": {"troposphere": "none", "ionosphere": "none"}
    }


@pytest.mark.parametrize(
    "case",
    [two_bands_with_a_dropout, a_slip_a_gap_and_a_drift, nothing_but_ranges, a_predict_table],
)
def test_a_pass(work, case):
    chosen = case(work) | {"producer_id": "TEST"}
    figures = []
    with mock.patch.object(plots, "png", lambda figure: figures.extend(drawn(figure)) or b""):
        run = work.process(output={"extras": ["normal_points", "tdm", "report"]}, **chosen)
    kind = "RGX" if list(work.out.glob("*RGX*")) else "RGS"
    lines = [*run.out.splitlines(), *run.err.splitlines(), *written(run, kind)]
    hold("products", case.__name__, (steady(line, work) for line in lines))
    hold("plots", case.__name__, figures)


def written(run, kind):
    log = run.path(".LOG", kind).read_text()
    yield from re.sub(
        r"(?ms)^(EFFECTIVE OPTIONS|NORMAL POINTS|\w+ CHECKSUMS)\b.*?\n\n", "", log
    ).splitlines()
    for other in set(run.folder.glob("*.LOG")) - {run.path(".LOG", kind)}:
        yield from other.read_text().partition("SAMPLES:")[0].splitlines()
    for path in sorted(run.folder.glob(f"*_R?{kind[-1]}_*.LBL")):
        head = path.read_text().partition("\nOBJECT")[0]
        yield from re.findall(r'(?m)^(?!MD5)\w+ += (?:"[^"]*"|.*)', head)
        yield from path.with_suffix(".TAB").read_text().splitlines()[::400]
    for name, column in list(run.points(kind).columns.items())[1:]:
        yield f"{name} {gist(column * (1e9 if column.unit == 's' else 1))}"
    yield from run.path(".TDM", kind).read_text().splitlines()[:45]
    page = html.parse(str(run.path(".HTML", kind)))
    for part in page.xpath("//h1 | //h2 | //p | //li | //tr"):
        yield f"{part.tag} {part.get('class', '')} {part.text_content()}"


def steady(line, work):
    """Without what depends on the folder, the release or the packaged kernels."""
    line = " ".join(line.split()).replace(f"{work.root}/", "").replace(VERSION, "RELEASE")
    names = (path.rpartition("/")[2] for path in PACKAGED)
    if any(name in line for name in names) or line.startswith(_LISTS):
        return ""
    line = re.sub(r"[0-9a-f]{64}", "SHA-256", line)
    return re.sub(r"\d+\.\d{10,}", lambda found: f"{float(found[0]):.10g}", line)


def drawn(figure):
    yield f"figure {numbers(*figure.get_size_inches())}"
    for axes in figure.axes:
        words = (axes.get_title("left"), axes.get_xlabel(), axes.get_ylabel().replace("\n", " "))
        yield f"axes {numbers(*axes.get_position().bounds)} {words}"
        frame = [name for name, spine in axes.spines.items() if spine.get_visible()]
        grid = (axes.xaxis.get_tick_params()["gridOn"], axes.get_axisbelow())
        offset = axes.yaxis.get_major_formatter().get_useOffset()
        yield f"  frame {frame}, grid {grid}, offset {offset}"
        for line in axes.lines:
            look = (line.get_marker(), line.get_markersize(), line.get_linewidth(), line.zorder)
            seconds = line.get_xdata() * 86400 % 86400 if len(line.get_xdata()) > 2 else [0]
            yield f"  line {_name(line)} {to_hex(line.get_color())} {look}"
            yield f"    {gist(seconds)}; {gist(line.get_ydata())}"
        for shade in axes.collections:
            x, y = shade.get_paths()[0].vertices.T
            edges = numbers(x.min() * 86400 % 86400, x.max() * 86400 % 86400, y.min(), y.max())
            yield f"  shade {_name(shade)} {to_hex(shade.get_facecolor()[0], True)} {edges}"
        for scale in axes.child_axes:
            scale.apply_aspect()
            yield f"  {scale.get_ylabel()} {numbers(scale.get_ylim()[1] / axes.get_ylim()[1])}"
        if legend := axes.get_legend():
            yield f"  legend {[(each.get_text(), each.get_size()) for each in legend.texts]}"
            corner = legend.get_bbox_to_anchor().transformed(axes.transAxes.inverted()).p0
            spaces = numbers(*corner, legend.columnspacing, legend.borderaxespad)
            yield f"    {spaces}, framed: {legend.get_frame_on()}"


def _name(artist):
    return "" if artist.get_label().startswith("_") else artist.get_label()
