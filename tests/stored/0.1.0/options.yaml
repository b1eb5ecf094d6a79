# A SIMULATED pass.
producer_id: stored
observation_type: SIMULATED
inputs: {ifms: raw, kernels: spice, ionosphere: iono}
calibration: {transponder: 2, z_correction_ns: {X: 60}}
output: {label: {DATA_SET_ID: SIMULATED}}
