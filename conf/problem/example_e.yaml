# max (θ + u)·x over ‖x‖ ≤ 3
name: example_e
title: Example E
_target_: fyinv.datasets.examples.Example
letter: e
dimension: null  # 10, or the length of theta
theta: null      # the true parameters, a list; null gives the paper's
test_size: 1000
lambda_scale: 5  # the paper's sensitivity grid is five times larger here
