# max (θ + u)·x − ‖x‖² over x in [0, 1]
name: example_d
title: Example D
_target_: fyinv.datasets.examples.Example
letter: d
dimension: null  # 10, or the length of theta
theta: null      # the true parameters, a list; null gives the paper's
test_size: 1000
