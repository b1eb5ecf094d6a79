# Stations, by the letters of the station_id of the Level 1a header. Positions are in ITRF.
# A pair of bands is "uplink/downlink". The specification gives Z-corrections for New Norcia only.
NN:
  name: NEW NORCIA
  number: 32
  naif_id: 398990
  position_m: [-2414066.593, 4907869.333, -3270605.780]
  epoch: 1993.0
  velocity_mm_per_year: [-47.5, 9.4, 49.8]
  position_source: NAIF NEW_NORCIA.BSP; the velocity is second-hand
  z_correction_ns: {S/S: 59.47, S/X: 59.77, X/S: 59.58, X/X: 59.87}
  z_source: MEX-MRS-IGM-DS-3036 DEF-1050

CB:
  name: CEBREROS
  number: 62
  naif_id: 399508
  position_m: [4846733.919, -370174.723, 4116878.862]
  epoch: 2000.0
  velocity_mm_per_year: [-9.9, 20.0, 11.1]
  position_source: the station catalogue of Tudat; 0.4 m from estrack_v04.bsp

MG:
  name: MALARGUE
  number: 84
  naif_id: 399512
  position_m: [1823334.828, -4850439.314, -3708962.262]
  position_source: ESA estrack_v04.bsp
  position_warning: two other sources put this station 18 and 22 m from there
