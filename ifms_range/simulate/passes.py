"""Write simulated passes as Level 1a files, with the layout and names of real ones.

The signal is made with this package's own models, so it shows that the parts fit together and says
nothing about whether the models are right. The values resemble the real Rosetta pass.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time
from pathlib import Path

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Mask
from ifms_range.diagnostics import Provenance
from ifms_range.formats import navigation
from ifms_range.inputs.recordings import RATIOS
from ifms_range.options import catalogue
from ifms_range.options.models import Predict
from ifms_range.physics import klobuchar, plasma, ranging, troposphere
from ifms_range.spice.kernel_set import KernelSet
from ifms_range.spice.prediction import Prediction
from ifms_range.stages import calibration
from ifms_range.stages.read_input import Link
from ifms_range.stages.samples import SIMULATED
from ifms_range.stages.weather import Weather

_RANGING_COLUMNS = (
    ("Delay", 22), ("Code", 5), ("AmbF", 5), ("SpCF", 5), ("SpTF", 5), ("CorF", 5), ("KD-1", 21),
    ("RecF", 5), ("ToneLevel", 21), ("CodeLevel", 21), ("PhaseError", 21), ("ToneLoopSN", 21),
    ("DownModIndex", 21),
)  # fmt: skip
RANGING_HEADING = "Number  SampleTime         " + " ".join(f"{n:>{w}}" for n, w in _RANGING_COLUMNS)

EQUIPMENT_NS = {"X": 4487.0, "S": 4712.0}
KLOBUCHAR = np.array([2.0e-8, 1.0e-8, -1.2e-7, -6.0e-8, 1.2e5, 1.6e4, -2.0e5, 6.5e4])

_CONVERTERS_HZ = {"X": 6_936_758_152.0, "S": 1_884_675_412.0}
_CARRIER_INDICATOR, _TONE_INDICATOR = 3067797705.0, 260565407.0
TONE_PERIOD_S = 1 / ranging.tone_hz(_TONE_INDICATOR)
_CODE = 14
_CALIBRATION_LEAD_S, _WEATHER_LEAD_S = 2700.0, 3600.0


@dataclass(frozen=True)
class Recorder:
    """One IFMS unit of a station, which writes the files of one recording."""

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
        """Write the sequence files. Each of `rows` is what follows the sample number and time."""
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
    """Format the ranging columns of each sample, from Delay on."""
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


@dataclass(frozen=True)
class Scenario:
    """The settings of one simulated pass."""

    start: str = "2004-10-26T23:40:00"
    samples: int = 2400
    period_s: float = 1.0
    per_file: int = 1200
    acquisition: int = 60  # rows before the ambiguity is resolved
    bands: Sequence[str] = ("X/X", "X/S")
    antenna: str = "NN1"
    units: Mapping[str, str] = field(default_factory=lambda: {"X": "1", "S": "3"})  # by band
    spacecraft_id: str = "MEX1"
    noise_ns: float = 2.5
    correlation_s: float = 10.0  # e-folding, so that the noise is correlated over some 20 s
    calibration_samples: int = 240
    gain_period_s: float | None = 10.0
    weather: bool = True
    plasma_tecu: Callable[[Floats], Floats] | None = None  # on each leg, beyond the ionosphere's
    electrons_cm3: float = 0.0  # of the solar wind at 1 AU
    error_s: Callable[[Floats], Floats | float] | None = None  # in the pass and not its calibration
    equipment_change_ns: float = 0.0  # in both
    seed: int = 1
    band_delay_ns: float = 0.0  # in the S-band downlink, beyond the catalogue's delays

    @property
    def time_s(self) -> Floats:
        start_s: float = timescale.parse([self.start])[0]
        return start_s + self.period_s * np.arange(self.samples, dtype=np.float64)


def write_passes(folder: Path, scenarios: Sequence[Scenario], orbit: Sequence[Path]) -> None:
    """Write the Level 1a files of each scenario, for the orbit in these kernels."""
    kernels = KernelSet(orbit, catalogue.load({}))
    for scenario in scenarios:
        spacecraft = kernels.catalogue.spacecraft[scenario.spacecraft_id]
        station = kernels.catalogue.stations[scenario.antenna[:2]]
        truth = kernels.predict(
            kernels.route(spacecraft, station, Predict()), scenario.time_s, Provenance()
        )
        random = np.random.default_rng(scenario.seed)
        for bands in scenario.bands:
            # What the catalogue does not know is left out of the signal.
            fixed_ns = spacecraft.transponder_delay_ns.get(1, {}).get(bands, 0.0)
            fixed_ns += station.z_correction_ns.get(bands, 0.0)
            fixed_ns += scenario.band_delay_ns if bands.endswith("S") else 0.0
            _write_band(folder, scenario, bands, truth, fixed_ns, random)
        if scenario.weather:
            _write_weather(folder, scenario, truth.site.height_m)


def write_cgim(folder: Path, day: int, coefficients: Floats = KLOBUCHAR, suffix: str = "") -> Path:
    """Write one day's Klobuchar coefficients as a CGIM file, and return its path."""
    path = folder / (navigation.cgim_name(day) + suffix)
    folder.mkdir(parents=True, exist_ok=True)
    created = datetime.combine(timescale.date_of(day), time())
    path.write_bytes(navigation.render_cgim(coefficients, day, created, ["SIMULATED COEFFICIENTS"]))
    return path


def correlated_noise(random: np.random.Generator, count: int, scenario: Scenario) -> Floats:
    """Return Gaussian noise of unit variance with an exponential autocorrelation."""
    period_s, correlation_s = scenario.period_s, scenario.correlation_s
    impulse_response = np.exp(
        -period_s / correlation_s * np.arange(int(8 * correlation_s / period_s) + 1)
    )
    white = random.standard_normal(count + len(impulse_response) - 1)
    return np.convolve(white, impulse_response / np.linalg.norm(impulse_response), "valid")


def _weather(time_s: Floats, height_m: float) -> Weather:
    """Return surface weather with a daily cycle."""
    mean_hpa = round(troposphere.standard_weather(height_m)[0]) + 2
    diurnal = np.sin(2 * np.pi * time_s / timescale.DAY_S)
    return Weather(
        mean_hpa - diurnal, 17 + 7 * diurnal, 55 - 20 * diurnal, np.zeros((len(time_s), 3))
    )


def _write_weather(folder: Path, scenario: Scenario, height_m: float) -> None:
    time_s = np.arange(scenario.time_s[0] - _WEATHER_LEAD_S, scenario.time_s[-1] + 60, 60.0)
    air = _weather(time_s, height_m)
    readings = zip(air.humidity_percent, air.pressure_hpa, air.temperature_c, strict=True)
    rows = ["{:12.1f}{:12.1f}{:12.1f}".format(*reading) for reading in readings]
    recorder = Recorder(
        folder, f"{scenario.antenna}2", scenario.spacecraft_id, "OP", time_s[0], {}, {}
    )
    heading = "Number  SampleTime             Humidity    Pressure Temperature"
    recorder.write("ME", "Meteo", heading, time_s, rows, 60)


def _media_s(scenario: Scenario, link: Link, truth: Prediction) -> Floats:
    """Return the two-way delay of the troposphere, the ionosphere and the solar plasma."""
    air = calibration.troposphere(
        "hopfield", truth, _weather(truth.leg_times_s, truth.site.height_m)
    )
    total_s = air.total_s
    for leg, frequency_hz in ((truth.down, link.downlink_hz), (truth.up, link.uplink_hz)):
        sight, site = leg.sight, truth.site
        content_tecu = klobuchar.l1_delay_s(
            KLOBUCHAR, site.latitude_deg, site.longitude_deg, sight.azimuth_deg,
            sight.elevation_deg, sight.time_s + timescale.GPS_MINUS_TIME_S,
        ) / klobuchar.L1_S_PER_TECU  # fmt: skip
        if scenario.plasma_tecu:
            content_tecu += scenario.plasma_tecu(scenario.time_s)
        content_tecu += scenario.electrons_cm3 * leg.solar_wind_tecu
        total_s += plasma.delay_s(content_tecu, frequency_hz)
    return total_s


def _write_band(
    folder: Path,
    scenario: Scenario,
    bands: str,
    truth: Prediction,
    fixed_ns: float,
    random: np.random.Generator,
) -> None:
    """Write the ranging, calibration and AGC files of one band."""
    time_s, converter_hz = scenario.time_s, _CONVERTERS_HZ[bands[0]]
    link = Link(bands, ranging.uplink_hz(converter_hz, True, _CARRIER_INDICATOR), True)
    tone_hz = np.full(1, ranging.tone_hz(_TONE_INDICATOR))
    tags = {
        "uplink_carrier_230": "Yes",
        "actual_carrier_indic": f"{_CARRIER_INDICATOR:.0f}.",
        "actual_tone_indic": f"{_TONE_INDICATOR:.0f}.",
    }
    settings = {
        "FreqUplkConv": f"{converter_hz:.0f}",
        "FreqTR1": str(RATIOS[bands][0]),
        "FreqTR2": str(RATIOS[bands][1]),
        "G1Source": '"RCD"',
        "G2Source": '"RGD"',
        "RgToneF": f"{tone_hz[0]:.3f}",
    }

    def recorder(dset_kind: str, reference_s: float) -> Recorder:
        station_id = scenario.antenna + scenario.units[link.band]
        return Recorder(
            folder, station_id, scenario.spacecraft_id, dset_kind, reference_s, tags, settings
        )

    def record(
        dset_kind: str, time_s: Floats, true_s: Floats, rate: Floats, noise_ns: float
    ) -> None:
        count = len(time_s)
        acquisition = min(scenario.acquisition, count // 4)
        code = np.minimum(np.arange(count) * (_CODE + 1) // max(acquisition, 1), _CODE)
        code = np.where(np.arange(count) < acquisition, code, _CODE).astype(np.float64)
        noisy_s = true_s + noise_ns * 1e-9 * correlated_noise(random, count, scenario)
        rows = ranging_rows(
            noisy_s % ranging.ambiguity_s(code, tone_hz), code, np.arange(count) >= acquisition,
            np.sqrt(1 - rate) - 1, random.normal(-28.2, 0.1, count),
        )  # fmt: skip
        recorder(dset_kind, time_s[0]).write(
            "RG", "Ranging", RANGING_HEADING, time_s, rows, scenario.per_file
        )

    equipment_s = (EQUIPMENT_NS[link.band] + scenario.equipment_change_ns) * 1e-9
    delays_s = equipment_s + fixed_ns * 1e-9 + _media_s(scenario, link, truth)
    delays_s += scenario.error_s(time_s) if scenario.error_s else 0.0
    record("OP", time_s, truth.twlt_s + delays_s, truth.rate, scenario.noise_ns)
    if count := scenario.calibration_samples:
        run_s = time_s[0] - _CALIBRATION_LEAD_S + np.arange(count)
        record("CL", run_s, np.full(count, equipment_s), np.zeros(count), scenario.noise_ns / 8)
    if scenario.gain_period_s:
        agc_s = np.arange(time_s[0], time_s[-1] + scenario.gain_period_s, scenario.gain_period_s)
        levels = random.normal(-121.0 if link.band == "X" else -133.0, 0.15, len(agc_s))
        rows = [f"{level:14.1f}{0.0:12.3f}" for level in levels.tolist()]
        per_file = max(round(scenario.per_file * scenario.period_s / scenario.gain_period_s), 1)
        heading = "Number  SampleTime           CarrierLevel  PolarAngle"
        recorder("OP", time_s[0]).write("G2", "Gain", heading, agc_s, rows, per_file)
