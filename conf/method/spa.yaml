# Smoothing over contexts, projection onto the region, then the duality gap.
name: spa
_target_: fyinv.baselines.SPA
bandwidth: cv     # or a number, in standard deviations of the contexts
bounds: null      # [low, high] on θ
normalize: false  # true fixes the scale of θ, so that it cannot collapse to zero (Example B, Uber)
solver: auto      # HiGHS for linear programs, else Clarabel; or clarabel, or the name of a Pyomo solver
time_limit: 300   # seconds, for building and solving together
