# Options for a daily batch over a tree into which files keep arriving: see docs/batch.md.

producer_id: ranging               # who makes the products; by default UNK

inputs:
  ifms: [/data/ifms/incoming]
  kernels:
    - /data/spice/mk/MEX_OPS.TM
    - /data/spice/pck/earth_latest_high_prec.bpc   # the packaged Earth orientation ends in the past
  kernel_root: /data/spice
  ionosphere: [/data/ionosphere]

output:
  directory: /data/ranging
  layout: daily
  extras: [normal_points, report]  # with report, the batch also writes index.html

batch:
  settle_minutes: 60               # an unfinished file younger than this is still being written
