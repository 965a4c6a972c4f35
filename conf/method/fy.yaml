# The Fenchel-Young fit, solved to convergence.
name: fy
_target_: fyinv.FenchelYoung
lam: ${lambda_grid}
regularizer: l2  # or entropy, or perturbed
ridge: auto
debias: auto     # false gives the plain minimiser on routes and choices
bounds: null     # [low, high] on θ
solver: auto
max_iter: null
tol: null
