# The convex fit, then a second stage that estimates the noise in the objective.
name: fy_refined
_target_: fyinv.RefinedFenchelYoung
