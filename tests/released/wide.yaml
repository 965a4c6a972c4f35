layout: wide
alternatives: [a, b]
chosen: choice
features: {gain: [p, q]}
constants: [b]
estimator: {regularizer: entropy, lam: 1, ridge: 0}
