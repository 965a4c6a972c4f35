# The best θ on a grid. It suits a few parameters only: on the examples, add problem.dimension=2.
name: distance
_target_: fyinv.baselines.Distance
bounds: [-1, 1]    # the box that the grid spans
points: 21         # values for each entry of θ
max_grid: 1000000  # a larger grid is refused at once
time_limit: 300    # seconds
