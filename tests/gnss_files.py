"""Small simulated files of the RINEX family, written from the formats' descriptions."""

import datetime
import itertools

import numpy as np

NEW_NORCIA_M = (-2414066.593, 4907869.333, -3270605.780)


def record(content, label):
    return f"{content:<60}{label}"


def ionex(
    tecu, date=(2004, 10, 26), hours=(0, 12, 24), heights=(450,), latitudes=(80, -80, -20),
    longitudes=(-180, 180, 20), rms=None, height_km=None, exponent_of=lambda layer: None,
    comment="SIMULATED",
):  # fmt: skip
    """`tecu`, `rms` and `height_km` are functions of hour, height, latitude and longitude."""

    def grid(*numbers):
        return "  " + "".join(f"{number:6.1f}" for number in numbers)

    def epoch(hour):
        return "".join(f"{number:6d}" for number in (*date, hour, 0, 0))

    lines = [
        record("     1.0            IONOSPHERE MAPS     GPS", "IONEX VERSION / TYPE"),
        record(comment, "COMMENT"),
        record(epoch(hours[0]), "EPOCH OF FIRST MAP"),
        record(epoch(hours[-1]), "EPOCH OF LAST MAP"),
        record(f"{len(hours):6d}", "# OF MAPS IN FILE"),
        record("  6371.0", "BASE RADIUS"),
        record(f"{2 + (len(heights) > 1):6d}", "MAP DIMENSION"),
        record(
            grid(heights[0], heights[-1], heights[1] - heights[0] if heights[1:] else 0),
            "HGT1 / HGT2 / DHGT",
        ),
        record(grid(*latitudes), "LAT1 / LAT2 / DLAT"),
        record(grid(*longitudes), "LON1 / LON2 / DLON"),
        record("", "END OF HEADER"),
    ]
    exponent = -1
    for kind, function in (("TEC", tecu), ("RMS", rms), ("HEIGHT", height_km)):
        for number, hour in enumerate(hours if function else (), 1):
            lines += [
                record(f"{number:6d}", f"START OF {kind} MAP"),
                record(epoch(hour), "EPOCH OF CURRENT MAP"),
            ]
            for layer, height in enumerate(heights):
                if exponent_of(layer) is not None:
                    exponent = exponent_of(layer)
                    lines.append(record(f"{exponent:6d}", "EXPONENT"))
                for latitude in np.arange(
                    latitudes[0], latitudes[1] + latitudes[2] / 2, latitudes[2]
                ):
                    lines.append(
                        record(grid(latitude, *longitudes, height), "LAT/LON1/LON2/DLON/H")
                    )
                    columns = np.arange(
                        longitudes[0], longitudes[1] + longitudes[2] / 2, longitudes[2]
                    )
                    values = [function(hour, height, latitude, longitude) for longitude in columns]
                    fields = [
                        " 9999" if v is None else f"{round(v / 10**exponent):5d}" for v in values
                    ]
                    lines += ["".join(fields[i : i + 16]) for i in range(0, len(fields), 16)]
            lines.append(record(f"{number:6d}", f"END OF {kind} MAP"))
    return "\n".join([*lines, record("", "END OF FILE"), ""])


def constant(value):
    return lambda *_: value


def shell_factor(elevation_deg, height_km=450):
    return 1 / np.sqrt(1 - (6371 / (6371 + height_km) * np.cos(np.radians(elevation_deg))) ** 2)


def gtex(date, minutes, vertical_tecu=30.0, kind="A1", position=NEW_NORCIA_M, satellites=14):
    """Every third satellite has a status other than normal, and a wild value."""
    lines = [
        record("     1.0            GTEX DATA           GNSS", "GTEX VERSION / TYPE"),
        record("SIMULATED", "COMMENT"),
        record("     0", "EXPONENT OF TECU"),
        record("".join(f"{x:14.4f}" for x in position), "APPROX POSITION XYZ"),
        record(f"     5    {kind}    1F    1O    ZN    AZ", "# / TYPES OF DATA"),
        record(
            "".join(f"{n:6d}" for n in (*date, 0, 0)) + "    0.0000000     GPS", "TIME OF FIRST OBS"
        ),
        record("", "END OF HEADER"),
    ]
    for minute in minutes:
        names = "".join(f"G{number:2d}" for number in range(1, satellites + 1))
        stamp = "".join(f"{n:3d}" for n in (date[0] % 100, *date[1:], *divmod(minute, 60)))
        lines += [
            f"{stamp}  0.0000000  0{satellites:3d}{names[:36]}",
            *([" " * 32 + names[36:]] if names[36:] else []),
        ]
        for i in range(satellites):
            zenith, status = 10 + 4.5 * i, (1, 2, 4, 5, 6)[i // 3] if i % 3 == 2 else 0
            tecu = {0: vertical_tecu * shell_factor(90 - zenith), 1: 999.0, 2: 999.0}.get(
                status, 500.0
            )
            lines.append(
                f"{tecu:10.4f}{status:3d} "
                f" {'' if status == 1 else 'L1L2C1P2':8}{zenith:8.2f}{i * 25.0:8.2f}"
            )
    return "\n".join([*lines, ""])


def weather(date, minutes, pressure=990.0, position=(0, 0, 0), height_m=0):
    lines = [
        record("     2.11           METEOROLOGICAL DATA", "RINEX VERSION / TYPE"),
        record("SIMULATED", "COMMENT"),
        record("     3    TD    HR    PR", "# / TYPES OF OBSERV"),
        record("".join(f"{x:14.4f}" for x in (*position, height_m)) + " PR", "SENSOR POS XYZ/H"),
        record("", "END OF HEADER"),
    ]
    for minute in minutes:
        stamp = f" {date[0] % 100:02d}" + "".join(
            f"{n:3d}" for n in (*date[1:], *divmod(minute, 60), 0)
        )
        lines.append(f"{stamp}{20.0:7.1f}{50.0:7.1f}{pressure:7.1f}")
    return "\n".join([*lines, ""])


def navigation_4(sets):
    """`sets` holds the date and time, and the first alpha, of each ION record."""
    lines = [
        record("     4.00           NAVIGATION DATA     M", "RINEX VERSION / TYPE"),
        record("", "END OF HEADER"),
    ]
    for stamp, alpha in sets:
        fields = [f"{value:19.12E}" for value in (alpha, -1e-9, 0, 0, 1e5, -1e4, 0, 0)]
        lines += [
            "> ION G12 LNAV",
            f"    {stamp}{''.join(fields[:3])}",
            "    " + "".join(fields[3:7]),
            "    " + fields[7],
        ]
    return "\n".join([*lines, ""])


def constellation(date, hours):
    """RINEX 2 orbits of 30 satellites in six planes, at each of these hours of GPS time."""
    lines = [
        record("     2.10           N: GPS NAV DATA", "RINEX VERSION / TYPE"),
        record("SIMULATED", "COMMENT"),
        record("", "END OF HEADER"),
    ]
    week, day = divmod((datetime.date(*date) - datetime.date(1980, 1, 6)).days, 7)
    for hour, prn in itertools.product(hours, range(1, 31)):
        toe = 86400 * day + 3600 * hour
        anomaly = (prn // 6 * 1.2566 + prn % 6 * 0.26 + 1.4585e-4 * toe) % 6.2832
        values = [1, 0, 0, anomaly, 0, 0.005, 0, 5153.7, toe, 0, prn % 6 * 1.0472, 0, 0.96, 0, 0, 0]
        values += [0, 1, week, 0, 2, 0, 0, 1, toe, 4, 0, 0]
        stamp = "".join(f"{n:3d}" for n in (date[0] % 100, *date[1:], hour, 0))
        lines.append(f"{prn:2d}{stamp}  0.0" + f"{0:19.12E}" * 3)
        lines += [
            "   " + "".join(f"{v:19.12E}" for v in values[i : i + 4]) for i in range(0, 28, 4)
        ]
    return "\n".join([*lines, ""])


def sidex(date, rows, observables="MODEL", more=()):
    """Each row is the second, the station, the satellite, the delay on L1 and the datum's flag."""
    lines = [
        record("SIMULATED", "COMMENT"),
        record(observables, "OBSERVABLES USED"),
        record("G    2 I1 S1", "SYS / # / OBS TYPES"),
        record(
            "".join(f"{n:6d}" for n in (*date, 0, 0)) + "    0.0000000     GPS", "TIME OF FIRST OBS"
        ),
        *(record(*each) for each in more),
        record("", "END OF HEADER"),
    ]
    lines += ["{:9.2f}{}G{:02d}{:10.4f}    0.0500{}".format(*row) for row in rows]
    return "\n".join([*lines, ""])


def scintex(date, rows, position=NEW_NORCIA_M):
    """Each row is the minute, S4, azimuth and elevation."""
    lines = [
        record("     0.0            SCINTILLATION DATA  MIX", "SCINT VERSION / TYPE"),
        record("SIMULATED", "COMMENT"),
        record("".join(f"{x:14.4f}" for x in position), "APPROX POSITION XYZ"),
        record("G    4 CN01 ELEV AZIM", "SYS / # / OBS TYPES"),
        record("       SS41", "SYS / # / OBS TYPES"),
        record("".join(f"{n:6d}" for n in (*date, 0, 0, 0)), "TIME OF FIRST OBS"),
        record("", "END OF HEADER"),
    ]
    for minute, rays in itertools.groupby(rows, lambda row: row[0]):
        lines.append("> {} {} {} {} {} 0.0000000 0 2".format(*date, *divmod(minute, 60)))
        lines += [
            f"G{i:02d} 48.00{el:+.2f}{az:+.2f} {s4:.2f}"
            for i, (_, s4, az, el) in enumerate(rays, 1)
        ]
    return "\n".join([*lines, ""])
