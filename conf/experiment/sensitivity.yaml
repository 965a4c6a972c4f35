# @package _global_
# The paper's sensitivity analysis: 101 values of λ under decision noise.
defaults:
  - override /sample_size: paper
  - override /lambda_grid: sensitivity
replications: 100
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      problem: example_a,example_b,example_c,example_d,example_e
