defaults:
  - _self_
  - sample_size: n100  # before the problem, whose file may choose another
  - problem: example_a
  - noise: decision
  - method: fy
  - lambda_grid: default
  - experiment: null
  - override hydra/job_logging: none

replications: ${oc.select:problem.replications,10}
seed: 0
n_jobs: -1       # worker processes; -1 is one for each core
scheduler: null  # a Dask scheduler's address, to run the replications on its workers
resume: true     # reuse fits that the same code finished on the same data and settings
metrics: {}      # functions of (model, test) to measure too: +metrics.worst=mine.worst
log_model: false # log the first replication's model to MLflow

hydra:
  job:
    name: fyinv
    chdir: false
  # Microseconds keep apart two sweeps that start together.
  run:
    dir: outputs/runs/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: outputs/sweeps/${now:%Y-%m-%d_%H-%M-%S_%f}
    subdir: ${hydra.job.num}
  callbacks:
    check_sweep:
      _target_: fyinv.experiments.run._CheckSweep
  help:
    template: |
      usage: fyinv run [-m] [group=option ...] [key=value ...]

      Fit a method on replications of a problem, print a table, write results.csv and log to MLflow.
      With -m, lists such as method=fy,kka are swept. --cfg job shows a configuration without running it.

      Groups:
      $APP_CONFIG_GROUPS
      Keys:
      $CONFIG
      Hydra's own flags: fyinv run --hydra-help
