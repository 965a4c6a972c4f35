# The commonest training decision, or the feasible point nearest their mean.
name: constant
_target_: fyinv.baselines.Constant
