# Targets. The radii and the pole are those of NAIF's pck00010.tpc, or for the comet the largest
# radius in the Rosetta kernels. They serve only to flag occultations. A loaded kernel's radii win.
MARS:
  naif_id: 499
  label_name: MARS
  type: PLANET
  lid: urn:nasa:pds:context:target:planet.mars
  radius_km: 3396.19
  polar_radius_km: 3376.20
  pole_deg: [317.68143, 52.88650]
VENUS:
  naif_id: 299
  label_name: VENUS
  type: PLANET
  lid: urn:nasa:pds:context:target:planet.venus
  radius_km: 6051.8
EARTH: {naif_id: 399, label_name: EARTH, type: PLANET}
SUN: {naif_id: 10, label_name: SUN, type: SUN, radius_km: 696000}
67P:
  naif_id: 1000012
  label_name: 67P/CHURYUMOV-GERASIMENKO 1 (1969 R1)
  pds4_name: 67P/Churyumov-Gerasimenko
  type: COMET
  lid: urn:nasa:pds:context:target:comet.67p_churyumov-gerasimenko
  radius_km: 2.4
  orbit_files: [CORB, CORL, ORHW]
