# The paper's Algorithm 1: projected stochastic gradient descent from zero. It does not give these settings.
name: fy_sgd
_target_: fyinv.FenchelYoung
lam: ${lambda_grid}
regularizer: l2
ridge: 0
bounds: null
solver: sgd
learning_rate: 0.05
batch_size: 64
max_iter: 1000
tol: null
