# The gap of the variational inequality.
name: via
_target_: fyinv.baselines.VIA
squared: true     # false sums the gaps instead of their squares
bounds: null      # [low, high] on θ
normalize: false  # true fixes the scale of θ, so that it cannot collapse to zero (Example B, Uber)
solver: auto      # HiGHS for linear programs, else Clarabel; or clarabel, or the name of a Pyomo solver
time_limit: 300   # seconds, for building and solving together
