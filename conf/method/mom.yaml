# Maximum optimality margin, for decisions at the vertices of a polyhedron.
name: mom
_target_: fyinv.baselines.MOM
ridge: cv         # chosen on held-out training rows; or a number, on standardised features
bounds: null      # [low, high] on θ
solver: auto      # HiGHS for linear programs, else Clarabel; or clarabel, or the name of a Pyomo solver
time_limit: 300   # seconds, for building and solving together
