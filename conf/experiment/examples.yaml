# @package _global_
# The paper's five examples under every noise model, at its sample sizes.
defaults:
  - override /sample_size: paper
replications: 100
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      problem: example_a,example_b,example_c,example_d,example_e
      noise: decision,objective,none
