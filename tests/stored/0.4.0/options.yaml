# A SIMULATED pass.
producer_id: stored
observation_type: SIMULATED
inputs: {ifms: raw, kernels: spice, ionosphere: iono}
calibration: {transponder: 2, z_correction_ns: {X: 60}, forecast_days: 1, ionex_mapping: modified, differential_uplink: same}
quality: {residual_limit_m: 1000, plasma_limit_ns: 20, accept: solar plasma}
passes:
  M32*: {exclude: [[2004-10-27T03:00:10, 2004-10-27T03:00:10]]}
output:
  label: {DATA_SET_ID: SIMULATED}
  extras: [corrections, normal_points, tdm, tdm_xml, normal_points_tdm, normal_points_tdm_xml, pds4]
output.tdm_dialect: gmat
