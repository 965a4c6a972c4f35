# Shortest routes across a grid whose costs are not linear in the context.
name: nonlinear_grid
title: Nonlinear grid
_target_: fyinv.datasets.nonlinear_grid.NonlinearGrid
form: threshold  # or smooth, or linear
side: 5
features: 5
test_size: 1000
replications: 3
