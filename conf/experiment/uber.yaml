# @package _global_
# The paper's four periods of Uber data, beside the constant.
defaults:
  - override /problem: uber
replications: 30
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      problem.years: 0.5,1,1.5,2
      method: fy,constant
