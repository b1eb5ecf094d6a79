# Options for a daily batch over a tree into which files keep arriving: see docs/batch.md.

producer_id: ranging               # who makes the products; by default UNK

inputs:
  ifms: [/data/ifms/incoming]
  # Files of your own, if you keep any. `fetch` brings what they lack.
  # kernels: [/data/spice/mk/MEX_OPS.TM]
  # kernel_root: /data/spice
  # ionosphere: [/data/ionosphere]

downloads:
  directory: /data/downloads       # what it holds is always among the inputs

output:
  directory: /data/ranging
  layout: daily
  extras: [normal_points, report]  # with report, the batch also writes index.html

batch:
  settle_minutes: 60               # an unfinished file younger than this is still being written
