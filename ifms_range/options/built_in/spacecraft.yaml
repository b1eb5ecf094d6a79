# Spacecraft, by the spacecraft_id of the Level 1a header. The options can add to an entry or add one.
# A pair of bands is "uplink/downlink". Label names are those of the PDS3 data dictionary.
# `fetch` reads meta_kernel, below downloads.sources.esa_spice, and takes orbit_files from its list.
MEX1:
  name: MARS EXPRESS
  letter: M
  naif_id: -41
  target: MARS
  meta_kernel: MARS-EXPRESS/kernels/mk/MEX_OPS.TM
  orbit_files: [ORMM, ORHM, ORMF]
  host_id: MEX
  instrument_id: MRS
  instrument_name: MARS EXPRESS ORBITER RADIO SCIENCE
  investigation_lid: urn:esa:psa:context:investigation:mission.mars_express
  host_lid: urn:esa:psa:context:instrument_host:spacecraft.mex
  instrument_lid: urn:esa:psa:context:instrument:mex.mrs
  transponder_delay_ns:
    1: {S/S: 2025, S/X: 2013, X/S: 2018, X/X: 2010}
    2: {S/S: 2032, S/X: 2015, X/S: 2025, X/X: 2015}
  transponder_source: MEX-MRS-IGM-DS-3036 DEF-1040
  # DEF-1030, whose 7116.936 MHz is a misprint: 8420.432 MHz x 749/880 is 7166.936 MHz.
  nominal_uplink_hz: {S: 2114676000, X: 7166936000}

# The specification gives no transponder delay for the other two.
ROSE:  # names as in the archived label R32ICL1L1A_RGX_143240137_00.LBL
  name: ROSETTA-ORBITER
  mission_name: INTERNATIONAL ROSETTA MISSION
  letter: R
  naif_id: -226
  target: 67P
  meta_kernel: ROSETTA/kernels/mk/ROS_OPS.TM
  orbit_files: [RORB, ORHR, RORL]  # ORHR is the cruise, in ESA's meta-kernels
  host_id: RO
  instrument_id: RSI
  instrument_name: ROSETTA RADIO SCIENCE INVESTIGATION
  investigation_lid: urn:esa:psa:context:investigation:mission.international_rosetta_mission
  host_lid: urn:esa:psa:context:instrument_host:spacecraft.ro
  instrument_lid: urn:esa:psa:context:instrument:ro.rsi

VEX1:  # this key is assumed: no Venus Express file has been seen
  name: VENUS EXPRESS
  letter: V
  naif_id: -248
  target: VENUS
  meta_kernel: VENUS-EXPRESS/kernels/mk/VEX_OPS.TM  # this name is assumed
  orbit_files: [ORVV, ORHV, ORVF]
  host_id: VEX
  instrument_id: VRA  # as in the document number VEX-VRA-IGM-IS-3009
  instrument_name: VENUS EXPRESS RADIO SCIENCE  # as in the specification; the dictionary has none
  instrument_pds4_name: VRA
  investigation_lid: urn:esa:psa:context:investigation:mission.venus_express
  host_lid: urn:esa:psa:context:instrument_host:spacecraft.vex
  instrument_lid: urn:esa:psa:context:instrument:vex.vra
