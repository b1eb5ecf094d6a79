"""The electron content from the rays of a GNSS receiver near the station."""

from collections.abc import Sequence

import numpy as np

from ifms_range.arrays import Floats
from ifms_range.formats import gtex, text
from ifms_range.physics.geometry import Site
from ifms_range.physics.rays import slant_from_rays_tecu
from ifms_range.stages.iono_cal.request import Content, Request

_GTEX_GAP_S = 600.0


_GTEX_LOWEST_DEG = 10.0  # lower rays pierce the shell over 1300 km away


def from_gtex(request: Request) -> Content:
    """The nearest receiver that qualifies comes first. Its files are joined across midnight."""
    receivers: dict[int, list[gtex.Gtex]] = {}
    for file, content in request.read(lambda path: gtex.read(text.read(path))):
        distance_km = _distance_km(content, request.site)
        reason = None
        if not content.absolute:
            reason = (
                "it has only raw TEC (R1), which still holds the receiver's and satellites' biases"
            )
        elif distance_km is None:
            reason = "it does not say where its receiver is"
        elif distance_km > request.options.max_receiver_distance_km:
            reason = (
                f"its receiver is {distance_km:.0f} km from the station, beyond"
                " calibration.max_receiver_distance_km"
            )
        else:
            receivers.setdefault(round(distance_km), []).append(content)
        if reason:
            words = f"{file.path}: this GTEX file is declined: {reason}."
            request.journal.found("declined receiver", words)

    content_tecu = np.full(len(request.sight.time_s), np.nan)
    for _, files in sorted(receivers.items()):
        epochs_s, rays = _joined(files)
        if len(epochs_s):
            found = slant_from_rays_tecu(epochs_s, rays, request.sight, _GTEX_GAP_S)
            content_tecu = np.where(np.isnan(content_tecu), found, content_tecu)
    return content_tecu, np.full(len(content_tecu), np.nan)


def _distance_km(content: gtex.Gtex, site: Site) -> float | None:
    if content.position_m:
        return site.distance_km(Site.at(content.position_m))
    if content.geodetic and abs(content.geodetic[0]) <= 90:
        latitude_deg, longitude_deg, height_km = content.geodetic
        return site.distance_km(Site.geodetic(latitude_deg, longitude_deg, 1000 * height_km))
    return None


def _joined(files: Sequence[gtex.Gtex]) -> tuple[Floats, tuple[Floats, Floats, Floats]]:
    """The epochs that have a usable ray, and the content, azimuth and elevation of each ray."""
    width = max(file.tecu.shape[1] for file in files)
    tecu, azimuth_deg, elevation_deg = np.concatenate(
        [
            np.pad(
                [file.tecu, file.azimuth_deg, 90 - file.zenith_deg],
                ((0, 0), (0, 0), (0, width - file.tecu.shape[1])),
                constant_values=np.nan,
            )
            for file in files
        ],
        axis=1,
    )
    tecu = np.where((elevation_deg >= _GTEX_LOWEST_DEG) & (tecu >= 0), tecu, np.nan)
    usable = np.flatnonzero(np.isfinite(tecu).any(axis=1))
    epochs_s, first = np.unique(
        np.concatenate([file.epochs_s for file in files])[usable], return_index=True
    )
    rows = usable[first]
    return epochs_s, (tecu[rows], azimuth_deg[rows], elevation_deg[rows])
