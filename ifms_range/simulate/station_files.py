"""Simulated Level 1a files, in the layout of the real ones and under the stations' names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Mask
from ifms_range.stages.samples import SIMULATED

_RANGING_COLUMNS = (
    ("Delay", 22), ("Code", 5), ("AmbF", 5), ("SpCF", 5), ("SpTF", 5), ("CorF", 5), ("KD-1", 21),
    ("RecF", 5), ("ToneLevel", 21), ("CodeLevel", 21), ("PhaseError", 21), ("ToneLoopSN", 21),
    ("DownModIndex", 21),
)  # fmt: skip
RANGING_HEADING = "Number  SampleTime         " + " ".join(f"{n:>{w}}" for n, w in _RANGING_COLUMNS)


@dataclass(frozen=True)
class Recorder:
    """One unit of a station, from one reference time on."""

    folder: Path
    station_id: str
    spacecraft_id: str
    dset_kind: str
    reference_s: float
    tags: Mapping[str, str]
    settings: Mapping[str, str]

    def write(
        self,
        dap_type: str,
        body: str,
        heading: str,
        time_s: Floats,
        rows: Sequence[str],
        per_file: int,
    ) -> None:
        """`rows` are what follows the number and the time."""
        stamps = _stamps(time_s)
        reference = _stamps(np.array([self.reference_s]))[0]
        day = timescale.date_of(int(timescale.split(self.reference_s)[0]))
        self.folder.mkdir(parents=True, exist_ok=True)
        for sequence, start in enumerate(range(0, len(rows), per_file)):
            numbers = range(start, min(start + per_file, len(rows)))
            tags = {
                "station_id": self.station_id,
                "spacecraft_id": self.spacecraft_id,
                "dset_kind": self.dset_kind,
                "dap_type": dap_type,
                "ref_time_tag": reference,
                "first_sample_time": stamps[numbers[0]],
                "last_sample_time": stamps[numbers[-1]],
                "requestor_id": SIMULATED,
                "total_samples": str(len(numbers)),
                "sample_period": f"{time_s[1] - time_s[0]:g}" if len(time_s) > 1 else "1",
                **self.tags,
                "sequence_id": str(sequence),
            }
            lines = [
                "<header>",
                *(
                    f"{f'<{tag}>':<25}{value:<{48 - len(tag)}}</{tag}>"
                    for tag, value in tags.items()
                ),
                "<active_table>",
                *(f"   {name:<31}= {value:<33}; //" for name, value in self.settings.items()),
                "</active_table>",
                "</header>",
                f"<body_{body}>",
                f"// {heading}",
                *(f"{i + 1:9d}  {stamps[i]}{rows[i]}" for i in numbers),
                f"</body_{body}>\n",
            ]
            name = f"{self.station_id}_{self.spacecraft_id}_{day:%Y_%j}_{self.dset_kind}_{dap_type}"
            (self.folder / f"{name}_{reference[9:15]}_{sequence:04d}.raw").write_text(
                "\n".join(lines)
            )


def ranging_rows(
    delay_s: Floats, code: Floats, resolved: Mask, kd1: Floats, tone_db: Floats
) -> list[str]:
    columns = (column.tolist() for column in (delay_s, code, resolved, kd1, tone_db))
    rest = f"{'0.800':>22}{'0.000':>22}{'38.5':>22}{'0.078':>22}"
    return [
        f"{delay:22.13g}{number:6.0f}  {'Yes' if done else 'No ':<6}No    No    Yes{rate:23.13g} "
        f" Yes{level:23.1f}{rest}"
        for delay, number, done, rate, level in zip(*columns, strict=True)
    ]


def _stamps(time_s: Floats) -> list[str]:
    compact = str.maketrans("T", ".", "-:")
    return [stamp.translate(compact) for stamp in timescale.iso_strings(time_s).tolist()]
