# The convex fit, then a second stage that estimates the noise in the objective.
name: fy_refined
_target_: fyinv.RefinedFenchelYoung
# The first stage's settings.
lam: ${lambda_grid}
regularizer: l2
ridge: auto
debias: auto
bounds: null
cv: 5
