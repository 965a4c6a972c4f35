# The default estimator, which has nothing to tune.
name: auto
_target_: fyinv.InverseOptimizer
bounds: null
time_limit: null
