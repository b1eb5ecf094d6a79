# Options for one pass: ifms-range process pass.yaml
# Only inputs.ifms is required; the other values here are the defaults
# unless a comment says otherwise. docs/options.md has every option.
#
# A path is a file, a folder or a glob, relative to this file. One path may stand for a list.

# producer_id: RIU                 # by default UNK
observation_type: GLOBAL GRAVITY   # by default UNKNOWN

inputs:
  ifms: [raw]                      # ranging, calibration, weather and gain
  kernels: [spice/mk/mex_ops.tm]   # kernels and meta-kernels; later ones win
  # kernel_root: spice             # the folder that holds spk/, if the meta-kernel's path is wrong
  ionosphere: [iono]               # CGIM, RINEX navigation, IONEX, GTEX, SIDEX, SCINTEX; by default none
  weather: []                      # RINEX meteorological files

predict:
  # target: MARS                   # by default the spacecraft's
  station_position: auto           # auto | kernels | catalogue
  # A two-way predict in place of the spacecraft's SPK:
  # table: {path: predict_300.txt, time_column: 2, twlt_column: 9, includes_shapiro: false}

calibration:
  transponder: 1
  # These three override the files and the catalogue: a number, or {X: ..., S: ...} by downlink.
  # transponder_delay_ns: 2010
  # equipment_delay_ns: 4487
  # z_correction_ns: 59.87
  # uplink_frequency_hz: 7166758740
  equipment_drift: linear          # linear, between the runs before and after | none
  z_correction_sign: subtract      # subtract | add; see docs/departures.md
  troposphere: hopfield            # hopfield | saastamoinen | none
  ionosphere: auto                 # auto | klobuchar | ionex | gtex | sidex | none
  ionex_interpolation: rotated     # rotated | linear | nearest
  ionex_mapping: auto              # auto | single_layer | modified; auto follows the file
  forecast_days: 0                 # fill a day without a file from maps up to this many days away
  differential_range: auto         # auto | true | false
  differential_uplink: lagged      # lagged | same
  differential_smoothing_s: 0

quality:
  residual_limit_m: 2000           # one-way; a larger residual makes a pass suspect
  plasma_limit_ns: 30              # a pass whose plasma_sigma exceeds it is one to check
  accept: []                       # the diagnostics that you accept, by the names after the verdict

# Decisions about single passes, by product name or glob; by default none.
# passes:
#   M32ICL1L02_RGX_101550830_00: {skip: never locked}

downloads:
  directory: downloads             # where `fetch` puts files; they are always among the inputs

output:
  directory: out
  layout: flat                     # flat | daily | archive
  time_column: mjd2000             # mjd2000 | ephemeris_seconds
  extras: []                       # any of: corrections, normal_points, tdm, pds4, report
  label: {}                        # further label keywords, such as DATA_SET_ID
