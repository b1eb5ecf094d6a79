"""What the predict stage hands on."""

from dataclasses import dataclass, replace

from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.options.catalogue import Target
from ifms_range.physics.geometry import Sightline, Site


@dataclass(frozen=True)
class Reach:
    """From before the first transmission to after the last reception, and the bodies involved.

    It decides which kernels, weather and ionosphere files a pass depends on.
    """

    start_s: float
    end_s: float
    bodies: tuple[int, ...]


@dataclass(frozen=True)
class Leg:
    sight: Sightline  # at the time of transmission for the uplink
    light_time_s: Floats
    sun_angle_deg: Floats
    sun_distance_km: Floats

    def rows(self, rows: Ints) -> "Leg":
        return Leg(
            self.sight.where(rows),
            self.light_time_s[rows],
            self.sun_angle_deg[rows],
            self.sun_distance_km[rows],
        )


@dataclass(frozen=True)
class Prediction:
    twlt_s: Floats  # in vacuum, on the station's clock: the sum of `terms_s`
    terms_s: dict[str, Floats]
    rate: Floats
    down: Leg
    up: Leg
    target_distance_km: Floats
    occulted: Mask
    site: Site
    target: Target
    reach: Reach

    def at(self, time_s: Floats) -> "Prediction":
        """For some of the times that it was made for."""
        if len(time_s) == len(self.twlt_s):
            return self
        rows = self.down.sight.time_s.searchsorted(time_s)
        return replace(
            self,
            twlt_s=self.twlt_s[rows],
            terms_s={name: term[rows] for name, term in self.terms_s.items()},
            rate=self.rate[rows],
            down=self.down.rows(rows),
            up=self.up.rows(rows),
            target_distance_km=self.target_distance_km[rows],
            occulted=self.occulted[rows],
        )
