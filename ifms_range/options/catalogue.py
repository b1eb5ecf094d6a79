"""Load the catalogue of spacecraft, stations, targets and families of orbit files.

`built_in/` has each entry with its source. The options may add to them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ifms_range.formats import yaml_file
from ifms_range.options.schema import Lower, Model, Name, OneOrMore, Upper, one_of

Band = Annotated[str, Upper, one_of("S", "X")]
BandPair = Annotated[str, Upper, one_of("S/S", "S/X", "X/S", "X/X")]
Nanoseconds = Annotated[float, Field(ge=-1e6, le=1e6)]
NaifId = Annotated[int, Field(gt=-(2**31), lt=2**31)]
# These go into the names of files and folders.
_Identifier = Annotated[str, Upper, Field(pattern=r"^[A-Z0-9_]{1,12}$")]

GIVEN = "the options"

_Lid = Annotated[str, Field(pattern=r"^urn(:[a-z0-9._-]+){3,5}$")]  # of a PDS4 context product
_Receiver = Annotated[str, Upper, Field(pattern=r"^[A-Z0-9]{4}$")]

# A figure that the user replaces takes with it what the catalogue said about the old one.
_DEPENDENTS = {
    "position_m": ("epoch", "velocity_mm_per_year", "position_source", "position_warning"),
    "transponder_delay_ns": ("transponder_source",),
    "z_correction_ns": ("z_source",),
}
_OrbitFiles = Annotated[tuple[Name, ...], OneOrMore]  # the starts of their names, the best first


class Spacecraft(Model):
    name: str
    letter: Annotated[str, Upper, Field(pattern=r"^[A-Z]$")]
    naif_id: NaifId
    target: Name
    host_id: _Identifier | None = None
    mission_name: str | None = None
    instrument_id: _Identifier | None = None
    instrument_name: str | None = None
    instrument_pds4_name: str | None = None  # where the registry's differs
    investigation_lid: _Lid | None = None
    host_lid: _Lid | None = None
    instrument_lid: _Lid | None = None
    transponder_delay_ns: dict[int, dict[BandPair, Nanoseconds]] = Field(default_factory=dict)
    transponder_source: str = GIVEN
    nominal_uplink_hz: dict[Band, float] = Field(default_factory=dict)
    meta_kernel: Annotated[str, Field(pattern=r"^(\w[\w.-]*/)+mk/\w[\w.-]*$")] | None = None
    orbit_files: _OrbitFiles = ()

    @property
    def short_name(self) -> str:
        return self.host_id or self.name


class Station(Model):
    name: str
    number: Annotated[int, Field(ge=0, le=99)]
    naif_id: NaifId | None = None
    lid: _Lid | None = None
    pds4_name: str | None = None  # the registry's
    position_m: tuple[float, float, float] | None = None
    epoch: Annotated[float, Field(ge=1950, le=2100)] | None = None
    velocity_mm_per_year: tuple[float, float, float] | None = None
    position_source: str = GIVEN
    position_warning: str | None = None
    wrong_position_m: tuple[float, float, float] | None = None  # that some kernel has
    gnss_receivers: Annotated[tuple[_Receiver, ...], OneOrMore] = ()
    z_correction_ns: dict[BandPair, Nanoseconds] = Field(default_factory=dict)
    z_source: str = GIVEN
    # The lowest and the highest that calibration runs have given. It is never applied.
    known_equipment_delay_ns: dict[Band, tuple[Nanoseconds, Nanoseconds]] = Field(
        default_factory=dict
    )

    @model_validator(mode="after")
    def _is_on_earth(self) -> Self:
        if self.position_m is None and self.naif_id is None:
            raise ValueError("a station needs position_m or naif_id")
        if self.position_m and not 6.35e6**2 < sum(x * x for x in self.position_m) < 6.39e6**2:
            raise ValueError("position_m must be a place on the Earth's surface, in metres")
        if self.velocity_mm_per_year and self.epoch is None:
            raise ValueError("velocity_mm_per_year needs the epoch of the position")
        if max(map(abs, self.velocity_mm_per_year or (0,))) > 1000:
            raise ValueError("no plate moves by over 1000 mm a year")
        return self


class Target(Model):
    naif_id: NaifId
    label_name: str
    pds4_name: str | None = None  # where the registry's differs
    type: Name | None = None
    lid: _Lid | None = None
    radius_km: Annotated[float, Field(gt=0, le=1e6)] | None = None
    polar_radius_km: Annotated[float, Field(gt=0, le=1e6)] | None = None
    pole_deg: tuple[float, float] | None = None  # right ascension and declination, in J2000
    orbit_files: _OrbitFiles = ()

    @property
    def radii_km(self) -> tuple[float, float] | None:
        """Return the equatorial and polar radii. A body with no known pole is a sphere."""
        if self.radius_km is None:
            return None
        polar_km = self.polar_radius_km if self.pole_deg else None
        return self.radius_km, min(polar_km or self.radius_km, self.radius_km)


class OrbitFamily(Model):
    """Gives the priority of the orbit files whose names have one prefix."""

    merit: Annotated[Literal["analysis", "planning", "obsolete"], Lower]
    source: str = GIVEN


@dataclass(frozen=True)
class Catalogue:
    spacecraft: Mapping[str, Spacecraft]
    stations: Mapping[str, Station]
    targets: Mapping[str, Target]
    orbits: Mapping[str, OrbitFamily]

    def station_key(self, station_id: str) -> str | None:
        """Return the key for an id such as NN11: the antenna's (NN1), or else the site's."""
        return next(
            (key for key in (station_id[:-1], station_id[:2]) if key in self.stations), None
        )

    def target(self, name: str) -> Target | None:
        """Return the target with this key, NAIF number or label name, if there is one."""
        alike = (t for t in self.targets.values() if name in (str(t.naif_id), t.label_name))
        return self.targets.get(name) or next(alike, None)


MODELS: dict[str, type[Model]] = {
    "spacecraft": Spacecraft,
    "stations": Station,
    "targets": Target,
    "orbits": OrbitFamily,
}


@cache
def _built_in(section: str) -> dict[str, dict[str, Any]]:
    path = Path(__file__).with_name("built_in") / f"{section}.yaml"
    return dict(yaml_file.read(path).content)


def entry(section: str, key: str, additions: Mapping[str, Any]) -> Any:
    """Return one entry with the user's additions, or raise pydantic's ValidationError."""
    additions = {name.lower(): value for name, value in additions.items()}
    outdated = {name for given in additions for name in _DEPENDENTS.get(given, ())}
    kept = {k: v for k, v in _built_in(section).get(key, {}).items() if k not in outdated}
    return MODELS[section].model_validate(kept | additions)


def load(additions: Mapping[str, Mapping[str, Mapping[str, Any]]]) -> Catalogue:
    """Return the built-in catalogue with the user's additions."""
    sections = {}
    for section in MODELS:
        added = additions.get(section, {})
        keys = {**_built_in(section), **added}
        sections[section] = {key: entry(section, key, added.get(key, {})) for key in keys}
    return Catalogue(**sections)
