# What `dvc repro` builds.
seed: 0
n_jobs: 1         # worker processes; -1 is one for each core
log_model: false  # true logs the first replication's model to MLflow

# Sets of samples, as overrides of `fyinv run -m`. Add noise.share=0,0.1,0.3 for a figure and a table along that key.
generate:
  main:
    overrides: problem=mine noise=mine sample_size.values=[30,100,300]
    replications: 10

# Each method, and the sets on which it is fitted. An entry may have `overrides` of the method, such as
# method.k=1,5,20, fewer `replications`, and `only` a part of the set, such as {n: 100}.
train:
  mine:
    main: {}
  fy:
    main: {}
  constant:
    main: {}

# Measured beside the usual errors.
metrics:
  worst: mine.worst
