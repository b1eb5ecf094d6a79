# Stations, by the letters of the station_id of the Level 1a header. Positions are in ITRF.
# A pair of bands is "uplink/downlink". The specification gives Z-corrections for New Norcia only.
NN:
  name: NEW NORCIA
  number: 32
  naif_id: 398990
  lid: urn:esa:psa:context:telescope:new_norcia.dsa1_35m
  pds4_name: DSS-74
  gnss_receivers: [NNOR]
  position_m: [-2414066.593, 4907869.333, -3270605.780]
  epoch: 1993.0
  velocity_mm_per_year: [-47.5, 9.4, 49.8]
  position_source: NAIF NEW_NORCIA.BSP; the velocity is second-hand
  z_correction_ns: {S/S: 59.47, S/X: 59.77, X/S: 59.58, X/X: 59.87}
  z_source: MEX-MRS-IGM-DS-3036 DEF-1050
  # By downlink band. These values are old, and the equipment may have changed since.
  known_equipment_delay_ns: {X: [4470, 4500], S: [4680, 4740]}

CB:  # PDS4 has not registered it
  name: CEBREROS
  number: 62
  naif_id: 399508
  gnss_receivers: [CEBR]
  position_m: [4846733.919, -370174.723, 4116878.862]
  epoch: 2000.0
  velocity_mm_per_year: [-9.9, 20.0, 11.1]
  position_source: the station catalogue of Tudat; 0.4 m from estrack_v04.bsp

MG:
  name: MALARGUE
  number: 84
  naif_id: 399512
  lid: urn:esa:psa:context:telescope:malarguee.dsa3_35m
  pds4_name: DSS-84
  gnss_receivers: [MGUE]
  position_m: [1823343.285, -4850457.838, -3708971.913]
  position_source: the station catalogue of Tudat
  # estrack_v04.bsp's is 22 m lower. The other two antennas stand 18 m above their sites' GNSS
  # markers, and so does the position above; the kernel's lies 4 m below MGUE.
  wrong_position_m: [1823334.828, -4850439.314, -3708962.262]
