"""The demo: one simulated pass of Mars Express in two bands, with its options."""

import tempfile
from pathlib import Path

from ifms_range import storage, timescale
from ifms_range.paths import walk
from ifms_range.simulate.orbit import write_orbit
from ifms_range.simulate.passes import Scenario, write_cgim, write_passes

_OPTIONS = """\
# A SIMULATED pass of Mars Express from New Norcia, in X and S band. No station measured it, and
# the orbit and the ionosphere are made up. `ifms-range demo DIR` writes these files.
observation_type: SIMULATED
inputs:
  ifms: [raw]
  kernels: [spice/simulated_orbit.bsp]
  ionosphere: [iono]
output:
  directory: out
  extras: []  # any of: corrections, normal_points, tdm, pds4, report
"""


def write_demo(folder: Path, force: bool) -> Path:
    """Returns the options file. A file in the way is replaced only if it is the demo's own."""
    scenario = Scenario()
    start_s, end_s = scenario.time_s[[0, -1]]
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        orbit = root / "spice" / "simulated_orbit.bsp"
        orbit.parent.mkdir()
        write_orbit(orbit, start_s - 6 * 3600, end_s + 6 * 3600)
        write_passes(root / "raw", [scenario], [orbit])
        for day in timescale.days_between(start_s, end_s):
            write_cgim(root / "iono", day)
        files = {
            str(Path(path).relative_to(root)): Path(path).read_bytes()
            for path in sorted(walk(scratch))
        }
    files["options.yaml"] = _OPTIONS.encode()

    def may_replace(path: str) -> bool:
        old = Path(path).read_bytes()
        # Edited options are the user's work, though they still say SIMULATED.
        return (
            force
            or old == _OPTIONS.encode()
            or (b"SIMULATED" in old and not path.endswith(".yaml"))
        )

    directory = str(folder.absolute())
    with storage.lock(directory, "demo"):
        storage.publish(directory, "demo", files, may_replace)
    return folder / "options.yaml"
