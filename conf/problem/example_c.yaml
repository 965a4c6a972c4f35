# min (θ + u)·x over x in [−1, 1]
name: example_c
title: Example C
_target_: fyinv.datasets.examples.Example
letter: c
dimension: null  # 10, or the length of theta
theta: null      # the true parameters, a list; null gives the paper's
test_size: 1000
