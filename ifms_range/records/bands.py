"""The bands of a recording, written as uplink/downlink."""

from ifms_range.options.models import Calibration
from ifms_range.records.files import IfmsFile

# By uplink and downlink band. DEF-1031 prints 211 for 221.
RATIOS = {"S/S": (240, 221), "S/X": (880, 221), "X/S": (240, 749), "X/X": (880, 749)}
BANDS_OF_RATIO = {f"{top}/{bottom}": bands for bands, (top, bottom) in RATIOS.items()}
_UPLINKS_HZ = {"S": (2.0e9, 2.2e9), "X": (7.1e9, 7.3e9)}  # round the space research allocations


def uplink_band(uplink_hz: float | None) -> str:
    """S or X, or `?` for a frequency in neither."""
    within = (band for band, (low, high) in _UPLINKS_HZ.items() if low <= (uplink_hz or 0) <= high)
    return next(within, "?")


def bands_of(file: IfmsFile, options: Calibration) -> str:
    """From the turnaround ratio, or else the name and the options. `?` marks an unknown band."""
    if file.ratio in BANDS_OF_RATIO:
        return BANDS_OF_RATIO[file.ratio]
    downlink = file.named_band or options.downlink_band or "?"
    return f"{uplink_band(options.uplink_frequency_hz or file.uplink_hz)}/{downlink}"
