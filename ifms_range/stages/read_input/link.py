"""The frequencies of a recording."""

from ifms_range.errors import InputError
from ifms_range.options import remedies
from ifms_range.records.bands import BANDS_OF_RATIO, uplink_band
from ifms_range.records.files import HEADER, Pass
from ifms_range.records.journal import Journal
from ifms_range.records.measurement import Link


def link_of(ranging_pass: Pass, journal: Journal) -> Link:
    file, bands = ranging_pass.ranging.files[0], ranging_pass.ranging.bands
    given = remedies.for_pass(ranging_pass.name, "calibration.uplink_frequency_hz", remedies.SUPPLY)
    remedy = f"Give the true frequency as {given}."
    if bands[0] == "?":
        raise InputError("the header gives neither uplink band nor frequency", remedy, file.path)
    if file.ratio not in BANDS_OF_RATIO:
        journal.found(
            "bands not in the header",
            f"{file.path}: the header's turnaround ratio is {file.ratio or 'missing'}, so the bands"
            f" ({bands}, uplink/downlink) come from the frequency, the name and the options.",
        )
    uplink_hz, origin = ranging_pass.ranging.uplink_hz, ranging_pass.ranging.uplink_source
    if uplink_hz is None:
        uplink_hz, origin = ranging_pass.spacecraft.nominal_uplink_hz.get(bands[0]), "the catalogue"
        if uplink_hz is None:
            raise InputError("the header does not give the uplink frequency", remedy, file.path)
        journal.found(
            "nominal uplink",
            "The header does not give the uplink frequency; the nominal one is used.",
        )
    if uplink_band(uplink_hz) != bands[0]:
        cause = (
            f"{origin} gives an uplink of {uplink_hz / 1e6:.3f} MHz, but the turnaround ratio"
            f" {file.ratio} is for an uplink in {bands[0]} band"
        )
        raise InputError(cause, remedy, file.path)
    journal.constants.append(("UPLINK FREQUENCY", f"{uplink_hz:.6f} Hz", origin))
    return Link(bands, uplink_hz, origin == HEADER)
