# The gap of the variational inequality.
name: via
_target_: fyinv.baselines.VIA
squared: false    # true squares each gap
bounds: null      # [low, high] on θ
normalize: false  # true fixes the scale of θ, so that it cannot collapse to zero (Example B, Uber)
solver: auto      # HiGHS for linear programs, else Clarabel; or clarabel, or the name of a Pyomo solver
time_limit: 300   # seconds, for building and solving together
