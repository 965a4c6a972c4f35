# The default fit plus gradient-boosted trees, for Matrix and Features costs. It has nothing to tune.
name: boosted
_target_: fyinv.BoostedFenchelYoung
bounds: null
time_limit: null
