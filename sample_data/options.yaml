# A SIMULATED pass of Mars Express from New Norcia, in X and S band. No station measured it, and
# the orbit and the ionosphere are made up. `ifms-range demo DIR` writes these files.
observation_type: SIMULATED
inputs:
  ifms: [raw]
  kernels: [spice/simulated_orbit.bsp]
  ionosphere: [iono]
output:
  directory: out
  extras: []  # any of: corrections, normal_points, tdm, pds4, report
