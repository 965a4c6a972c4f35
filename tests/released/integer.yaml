sense: max
region:
  kind: linear
  lower: 0
  upper: 2
  integer: true
  constraints:
    - {terms: {x: 1, y: 1}, at_most: most}
cost: additive
context: [p, q]
decision: [x, y]
