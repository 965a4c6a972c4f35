# min (θ + u)·x over x ≥ 0, Σx ≤ 3
name: example_a
title: Example A
_target_: fyinv.datasets.examples.Example
letter: a
dimension: null  # 10, or the length of theta
theta: null      # the true parameters, a list; null gives the paper's
test_size: 1000
