"""The numbers that change the default fit's answers, each with its reason.

Sizes are in the frame, where a decision's entry ranges from −1 to 1. Tolerances for rounding, and limits on iterations
that a healthy fit does not reach, stand beside the code that needs them.
"""

# --- Evidence, for every method

#: Standard errors by which the rows must speak for a richer model. Its square, halved, is a log-likelihood.
EVIDENCE = 2.5
#: A log-likelihood this far below the best will not be made up.
HOPELESS = 25.0
#: A residual below this is a solver's rounding.
EXACT = 1e-4
#: Levels of noise that differ by less than this share give the same fit.
ALIKE = 0.1
#: The prior's deviation, in typical objectives. It only holds what the rows leave open, so it is wide.
PRIOR_WIDTH = 1.5

# --- Strays and extreme values

#: With a greater share of the rows beyond the model, it is the model that is wrong.
MOST_STRAYS = 0.25
#: The share's prior counts as so many strays among so many rows: they are rare until the rows show some.
PRIOR_STRAYS = 0.2
PRIOR_ROWS = 20.0
#: A stray's squared residual may have any logarithm in a range this wide.
STRAY_RANGE = 20.0
#: A context is extreme this many upper quartiles from its median, which a normal one never is.
EXTREME_CONTEXT = 10.0
#: Noise as wide as the region rarely takes a decision farther from its middle than this.
WINSOR_REACH = 4.0
#: A choice with an extreme context must be less likely than e to minus this to be a stray, since real people surprise.
LOGIT_LENIENCE = 30.0

# --- The start

#: λ as a share of the scores' spread. It is a margin, which keeps rare options from the edge of being chosen.
MARGIN = 0.3
#: Smoothing falls by this factor at a time, which keeps each fit near the one before.
COOLING = 2.5
#: No entry's costs count as varying by less than this share of the most varied one's, which would be rounding.
LEAST_SHARE = 1e-8
#: If the other parameters grow this much beyond the one that holds a free scale, that one was badly chosen.
OUTGROWN = 5.0
#: An unbounded direction must lose this share of a typical score, so that rows like the fitted ones are bounded too.
RAY_MARGIN = 0.02

# --- Newton's method

#: A step that promises less log-likelihood than this moves θ by a small part of its standard error.
LEAST_GAIN = 1e-3
NEWTON_STEPS = 60
#: After this many refused steps in a row, each a quarter as long as the last, the point is a kink or a minimum.
REFUSALS = 5
#: A logit's prior keeps this share of its weight: enough to hold a θ with no finite estimate, too little to show.
FAINT_PRIOR = 1e-7

# --- Decisions that jump

#: The costs' noise has a flat prior, down to a typical lead times this over the number of choices, where none flips.
LEVEL_FLOOR = 1.0
#: That noise is reported once the lowest levels have less than this probability. The intervals always allow for it.
UNLIKELY = 0.05
#: The sandwich holds once the rows tell the noise's level as well as about so many flipped choices for each parameter.
#: Beyond this many coupled parameters it also takes over where the noise is plain, since sampling would be slow.
CONTESTS = 10.0
#: A rival more deviations than this behind the best option cannot change the likelihood.
TIE_REACH = 5.0
#: This share of the rivals, those nearest to a tie, come no nearer when the estimate moves towards a given start.
CLOSE_SHARE = 0.05
#: The degrees of freedom of Student's t, for errors whose tails are too heavy to be normal.
HEAVY_TAILS = 4.0
#: Each perturbed choice is softened by this much of a logit: enough for a Hessian, too little for a bias.
SOFTNESS = 0.1
#: A matrix of coefficients that noisy rows outnumber by less than this needs shrinking more than sharpening.
ROWS_PER_COEFFICIENT = 5

# --- Smooth decisions, and many parameters

#: The λ of each step of least squares, in typical scores. The last is small enough to bias nothing.
SMOOTHING = (0.1, 0.03, 0.01, 0.003, 1e-5)
#: θ takes so many steps before the noise is measured again, since each costs a solve for every draw.
NOISE_STEPS = 2
#: A row that sets this share of an entry's variance is not relied on for it.
LEVERAGE = 0.25
#: The ridges that held-out rows choose among, as multiples of the automatic one, and the folds that do it.
RIDGES = (0.3, 1.0, 3.0, 10.0, 100.0)
FOLDS = 3

# --- CVXPY models with unknown curvature or limits

#: The pull towards each observation in the convex start, as a share of the objective. It keeps the loss finite.
PULL = 0.1
#: Pulls that give a slope to costs whose decisions jump, from the first to the last.
PULLS = (0.3, 0.03, 3e-3, 3e-4, 3e-5)
#: Starts for a limit without a guess that the decisions' feasibility does not place.
FIRST_LIMITS = (1.0, 0.1, 10.0)
#: Fits, or rounds of steps, that differ by less than this share are the same.
SAME_FIT = 0.01
#: A feasible range this many times what the decisions use is only a big M, and says nothing of their unit.
BIG_M = 3e3
#: A step keeps this much of a curvature or a weight that may not be negative: at 0 its decisions have no slope.
KEPT_CURVATURE = 0.1
#: The 5% point of a likelihood-ratio test, which bounds a parameter whose small changes move no decision.
CHANCE = 3.84
#: Multiples of a guess that leaves a row infeasible, the likelier first.
NEAR_GUESS = (1.25, 0.8, 1.6, 0.6, 2.5, 0.4, 10.0, 0.1)
#: A decision that a faint pull moves by this share of its range is tied, and this share of the objective parts it.
TIED = 1e-2
PARTING = 1e-5
#: Hidden integer variables have settled when they change in less than this share of the rows.
FEW_CHANGES = 0.05
#: An entry's own level of noise is estimated from this many rows or more.
ROWS_FOR_VARIANCE = 40

# --- The plans of a linear model

#: What was not recorded takes its best value under the last fit, and there are at most so many fits.
COMPLETIONS = 3
#: A variable with no bound gets one at so many times its largest value, where it changes no comparison with a record.
FAR_BOUND = 10.0
#: Beside those with unknown costs, so many variables are compared with their records. The rest count by their cost.
WATCHED_VARIABLES = 60

# --- A budget of calls

#: The rows are so few that each can be solved the first number of times. More than the second find few new rivals.
LEAST_PASSES = 12
MOST_PASSES = 40
#: Of so many passes over the rows, one is without noise, and tells how well the fit so far predicts them.
TRIED_EVERY = 6
#: A later fit may err by this share more than an earlier one, as chance would have it.
TOLERATED = 0.02
#: The noise's level changes by at most this factor in a step, so that the known rivals stay the ones that matter.
LEVEL_STEP = 1.2

# --- Trips

#: The costs' relative noise starts amid what real trips show, and ranges from all but exact to all but irrelevant.
FIRST_TRIP_NOISE = 0.3
TRIP_NOISE_RANGE = (1e-3, 2.5)
#: A first step changes costs, and the noise, by this share: enough to cross any plausible range in 50 steps.
TRIP_RATE = 0.5
#: Where most trips are exactly the best route, a detour of this size is still ordinary.
LEAST_DETOUR = 0.02
#: The share of the running median detour that each step replaces.
FORGETTING = 0.1
#: A last round of steps that moves the costs by more than this share has not found where they belong.
UNSETTLED = 0.25
#: With fewer detours than this for each weight, simulated slopes are too rough for a sandwich, and θ is sampled.
DETOURS = 30
#: Slopes are taken over the noise's own size, up to this. Over half as much, 95% intervals held only 85%.
TRIP_PROBE = 0.4
#: The ridges that are tried for the edges' effects, in trips' worth of evidence. Accuracy is flat between them.
EFFECT_RIDGES = (50.0, 5.0, 0.5)
#: Effects explain much of what the weights left as noise, and many of the trips that looked like strays.
EFFECT_NOISE_LEFT = 0.6
EFFECT_TOLERANCE = 5.0
#: A first step changes an edge's cost by this share. With thousands of effects, longer steps only add noise.
EFFECT_RATE = 0.07
#: Effects blur the costs where the features are right, so they must gain this many standard errors to be kept.
EFFECT_EVIDENCE = 1.5
#: How much the edges into one node move together. On a graph of turns, that is the effect of the link.
JUNCTION_SHARE = 0.5
#: No effect takes away more than all but this share of an edge's cost, so that no road becomes free.
LEAST_EDGE_COST = 0.05

# --- Simulation

#: The least and the most draws of θ behind a what-if: the extremes of 39 are a 95% interval. Cheap solves get as many
#: as so many numbers allow.
WHAT_IF_DRAWS = (39, 999)
WHAT_IF_NUMBERS = 2**21
#: Each draw averages the noise over so many rows, where solves are cheap and where not, by repeating fewer ones.
AVERAGED_ROWS = (2000, 100)
#: A range gets enough draws for so many of them to fall beyond each end.
TAIL_DRAWS = 10

# --- The checks of a default fit

#: A check fails below this p-value. Twelve of them then fail a right model in at most 6% of samples.
CHECK_LEVEL = 0.005
#: A misfit that is surely above this share of the decisions' spread, or of the rows, is worth a caution.
SLIGHT = 0.02
#: One that is surely above this share of their variance, or of the rows, changes the status.
GROSS = 0.1
#: Predictions that correlate with the decisions by less explain under a tenth of their variance.
WEAK_CORRELATION = 0.3
#: A row's errors are compared with those of so many rows before it.
NEIGHBOURS = 10
#: The rows that are tested and the simulations of each, where solves are cheap and where not, within so many numbers.
REPLICATED_ROWS = (1000, 240)
REPLICATES = (8, 2)
CHECKED_NUMBERS = 2**17
#: With more weights, changes of the residuals are sought in place of changes of θ.
CHECKED_WEIGHTS = 200

# --- The self-check

#: It takes so many rows, and fewer than the second number prove nothing.
CHECKED_ROWS = 240
LEAST_CHECKED_ROWS = 16
#: A θ that leaves less than this share of the decisions' variance unexplained needs no rival.
GOOD_ENOUGH = 0.1
#: A rival must leave this many times less unexplained.
CLEARLY = 1.75
#: Trips are fitted poorly if this share of them follow a habit, and θ predicts under that part of as many.
HABITUAL = 0.85
HABITS_MET = 0.6

# --- Effort. More of it would move an answer by a small part of its standard error, or needs too much memory.

#: The most parameters for a covariance, and for candidates where the entries of a decision are chosen together.
MOST_PARAMETERS = 1500
MOST_COUPLED = 400
#: The rows of the start, where solves are cheap and where they are not, and those that measure a given θ's noise.
START_ROWS = 1000
EXPENSIVE_START_ROWS = 200
SIMULATED_ROWS = 500
#: A block has at most so many rows and numbers, at about so many options a row. Each stage takes this many times more.
BLOCK_ROWS = 2000
BLOCK_NUMBERS = 2**23
OPTIONS = 40
GROWTH = 8
#: Solves for each row that look for rivals after a run of the sampler, and how many times more cheap ones are made.
PROBES = 3
CHEAP_PROBES = 3
#: Rows with one feasible set share their vertices: each takes this many of the best that any of them found.
BORROWED = 12
#: The steps of the search for an observed decision among the vertices.
SEARCH_STEPS = 10
#: Antithetic pairs of draws add about 1 / (2 pairs) to θ's variance. Large fits get fewer, within so many numbers.
LEAST_PAIRS = 4
MOST_PAIRS = 48
SIMULATED_NUMBERS = 2**20
#: The sampler's sweeps, within so many changes of an option's worth, and the share of them that each run makes.
LEAST_SWEEPS = 200
MOST_SWEEPS = 1000
SAMPLER_WORK = 5e6
RUNS = (0.1, 0.2, 1.0)
CENTRE_RUNS = (0.1, 0.2, 0.5)
#: So many of the draws vote on which exact rows are strays, and look for the edges of open intervals.
VOTES = 51
#: The sampler watches at least this many rivals for each parameter, lest it leave the part that it knows.
WATCHED_RIVALS = 40
#: A parameter that moves no decision costs some 25 solves of every row, so only this many are searched.
MOST_FLAT_SEARCHED = 12
#: A model's search takes this many rows, or so many for each parameter, and only its last steps take them all.
SEARCHED_ROWS = 300
SEARCHED_ROWS_EACH = 20
#: The trips in one step, and the most where they share the work of preparing a large network's searches.
MINIBATCH = 64
LARGEST_MINIBATCH = 512
#: The least and the most passes over the trips, as far as so many edges in all allow, within so many steps.
TRIP_PASSES = (20, 100)
CHEAP_EDGES = 2e7
LEAST_TRIP_STEPS = 200
MOST_TRIP_STEPS = 3200
#: A weight's error costs four searches for each of so many trips, so a large network has errors for only so many.
SAMPLED_TRIPS = 1280
MOST_TRIP_WEIGHTS = 40
#: The least and the most steps for the effects at each ridge, and the trips that they visit where searches are cheap.
EFFECT_STEPS = (30, 1000)
EFFECT_VISITS = 6400
#: Folds are held out in turn until so many trips have been, up to so many in each, within so many edges in all.
EFFECT_FOLDS = 5
EFFECT_HELD_OUT = (200, 5000)
EFFECT_EDGE_FOLDS = 100_000
