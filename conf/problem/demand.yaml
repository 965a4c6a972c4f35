# An electricity consumer with a piecewise-linear utility, and prices and bounds for each period.
name: demand
title: Electricity demand
_target_: fyinv.datasets.demand.Demand
periods: 4
blocks: 4
test_size: 300
replications: 3
