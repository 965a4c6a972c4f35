# 42 runs of a real battery, 80 half hours each, as a CVXPY model with unknown costs and capacity. The authors' first
# 20 runs are held out. Of the methods, auto, fy and constant apply.
name: battery
title: Battery
_target_: fyinv.datasets.battery.load
replications: 1  # the split is fixed
