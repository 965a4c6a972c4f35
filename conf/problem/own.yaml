# Your own problem file and table, as `fyinv fit` reads them. Each replication holds out other rows.
defaults:
  - override /sample_size@_global_.sample_size: all

name: own
title: ${.data}  # the MLflow experiment, and the report's section
_target_: fyinv.experiments.pipeline.own.load
file: ???
data: ???
test_share: 0.4
# The flags of `fyinv fit`. What is null is detected.
drop_bad_rows: false
encoding: null
delimiter: null
decimal: null
dates: null
sheet: null
totals: null
