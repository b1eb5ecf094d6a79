"""The demo: a simulated pass or mission of Mars Express, with its options."""

import tempfile
from pathlib import Path

from ifms_range import locks, storage, timescale
from ifms_range.simulate import mission
from ifms_range.simulate.orbit import write_orbit
from ifms_range.simulate.passes import Scenario, write_cgim, write_passes
from ifms_range.walking import walk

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


_MISSION_OPTIONS = f"""\
# A SIMULATED mission of Mars Express from New Norcia and Cebreros. No station measured it, and the
# orbit, the ionosphere, the biases and the faults are made up. `ifms-range demo DIR --passes N`
# writes these files. In truth the biases are {mission.BIASES_NS["NN1"]:g} and
# {mission.BIASES_NS["CB1"]:g} ns, and the solar wind has {mission.ELECTRONS_CM3}
# electrons/cm3 at 1 AU.
{_OPTIONS[_OPTIONS.index("observation_type") :]}\
catalogue:
  stations:
    CB: {{z_correction_ns: {{X/X: 0}}}}  # as simulated; the real value is not known
"""


def write_demo(folder: Path, force: bool, passes: int | None = None) -> Path:
    """One pass in two bands, or a mission of `passes`. Returns the options file.

    A file in the way is replaced only if it is the demo's own.
    """
    start_s, end_s = Scenario().time_s[[0, -1]]
    span_s = mission.span_s(passes) if passes else (start_s - 6 * 3600, end_s + 6 * 3600)
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        orbit = root / "spice" / "simulated_orbit.bsp"
        orbit.parent.mkdir()
        write_orbit(orbit, *span_s)
        scenarios = mission.scenarios(passes, orbit) if passes else [Scenario()]
        write_passes(root / "raw", scenarios, [orbit])
        for each in scenarios:
            for day in timescale.days_between(each.time_s[0] - 3600, each.time_s[-1] + 60):
                write_cgim(root / "iono", day)
        files = {
            str(Path(path).relative_to(root)): Path(path).read_bytes()
            for path in sorted(walk(scratch))
        }
    files["options.yaml"] = (_MISSION_OPTIONS if passes else _OPTIONS).encode()

    def may_replace(path: str) -> bool:
        old = Path(path).read_bytes()
        # Edited options are the user's work, though they still say SIMULATED.
        return (
            force
            or old == files["options.yaml"]
            or (b"SIMULATED" in old and not path.endswith(".yaml"))
        )

    directory = str(folder.absolute())
    with locks.lock(directory, "demo"):
        storage.publish(directory, "demo", files, may_replace)
    return folder / "options.yaml"
