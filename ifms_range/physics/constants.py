"""Define the physical constants, each with its source. The log lists them."""

SPEED_OF_LIGHT_M_S = 299_792_458.0
SPEED_OF_LIGHT_KM_S = SPEED_OF_LIGHT_M_S / 1000
RANGE_M_PER_S = SPEED_OF_LIGHT_M_S / 2  # of one-way range, in a second of round trip
IFMS_CLOCK_HZ = 17.5e6
GPS_L1_HZ = 1575.42e6
PLASMA_M3_S2 = 40.3  # group delay in metres = 40.3 x electrons per square metre / frequency^2
TECU_PER_M2 = 1e16
L_C = 1.48082686741e-8
EARTH_ROTATION_RAD_S = 7.292115e-5
EARTH_RADIUS_KM = 6378.1366
SUN_RADIUS_KM = 696_000.0
SUN_POLE_DEG = (286.13, 63.87)  # right ascension and declination (IAU WGCCRE, Archinal 2018)
AU_KM = 149_597_870.7  # IAU 2012 Resolution B2
# Beyond about this, the orbit is not bound to a planet, so the range says little about the planet.
NEAR_TARGET_KM = 1e6
# At 1 AU, from a fit to eight years of JPL's ranges to Mars. It is used only for uncertainties.
USUAL_ELECTRONS_CM3 = 8.8
# Within 30 degrees of the Sun, those ranges scatter about that wind by this share of its delay.
WIND_VARIATION = 0.35
STORM = 8.0  # the largest factor by which a coronal mass ejection raises the electron content
# The transponder's delay was measured in X band only. Its S/X difference is an estimate.
INTER_BAND_SIGMA_S = 5e-9

# NAIF's numbers. Those of Jupiter and Saturn stand for the systems' barycentres.
SUN, EARTH, MOON, JUPITER, SATURN = 10, 399, 301, 5, 6
GM_KM3_S2 = {
    SUN: 1.3271244004127942e11,
    EARTH: 3.9860043550702266e5,
    MOON: 4.0350323562548019e5 - 3.9860043550702266e5,
    JUPITER: 1.2671276409999998e8,
    SATURN: 3.7940584841799997e7,
}

ORIGINS = (
    ("SPEED OF LIGHT", f"{SPEED_OF_LIGHT_M_S:.0f} m/s", "MEX-MRS-IGM-DS-3036 DEF-1020"),
    ("IFMS CLOCK", f"{IFMS_CLOCK_HZ:.0f} Hz", "MEX-MRS-IGM-DS-3036 SPEC-2410"),
    ("GPS L1", f"{GPS_L1_HZ:.0f} Hz", "IS-GPS-200"),
    ("PLASMA CONSTANT", f"{PLASMA_M3_S2} m3/s2", "IERS Conventions 2010, section 9.4"),
    ("L_C", f"{L_C}", "IERS Conventions 2010, table 1.1"),
    ("EARTH RADIUS", f"{EARTH_RADIUS_KM} km", "IERS Conventions 2010, table 1.1"),
    ("SUN RADIUS", f"{SUN_RADIUS_KM:.0f} km", "NAIF pck00010.tpc"),
    *(
        (f"GM {name}", f"{GM_KM3_S2[body]:.15g} km3/s2", "DE440, NAIF gm_de440.tpc")
        for name, body in (
            ("SUN", SUN),
            ("EARTH", EARTH),
            ("MOON", MOON),
            ("JUPITER SYSTEM", JUPITER),
            ("SATURN SYSTEM", SATURN),
        )
    ),
)
