# The Fenchel-Young fit, with λ and the ridge chosen by cross-validation on the training rows.
name: fy_cv
_target_: fyinv.FenchelYoung
lam: cv
cv: 5
regularizer: l2
ridge: auto
debias: auto     # false gives the plain minimiser on routes and choices
bounds: null
max_iter: null
tol: null
