# The Fenchel-Young fit, with λ and the ridge chosen by cross-validation on the training rows.
name: fy_cv
_target_: fyinv.FenchelYoung
lam: cv
cv: 5
regularizer: l2
ridge: auto
bounds: null
max_iter: null
tol: null
