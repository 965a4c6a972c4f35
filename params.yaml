# What `dvc repro` builds. `generate` and `split` name sets of samples, as overrides of `fyinv run -m`.
# `train` says on which sets each method is fitted. An entry there may have:
#   data          the set, if it is not the entry's own name
#   only          a part of it, by problem, noise, n, years, features, split or a swept key
#   replications  at most this many of the set's replications; 0 skips the entry
#   overrides     of `method` and `lambda_grid`
# Use no YAML anchors here: `dvc exp run -S` would miss an alias, or change them all.
profile: quick
seed: 0
scheduler: null
resume: true
metrics: {}  # functions of (model, test) to measure too, such as coverage: fyinv.metrics.theta_coverage
log_model: false

# Every example, noise and method, with no outside data. The fast fits take more sizes and replications.
quick:
  n_jobs: 1  # Its stages are too short to repay starting workers.
  generate:
    examples:
      overrides: problem=example_a,example_b,example_c,example_d,example_e noise=decision,objective,none
        sample_size.values=[50,100,500]
      replications: 20
    # Enumeration needs few parameters.
    small_examples:
      overrides: problem=example_a,example_b,example_c,example_d,example_e noise=decision
        sample_size=n50 problem.dimension=2
      replications: 3
    worked:
      overrides: problem=demand noise=objective sample_size=n50
      replications: 1
  exports: simulated_city
  split:
    routes:
      overrides: problem=simulated_city problem.years=0.5 problem.features=paper,calendar
      replications: 3
  train:
    auto:
      examples: {only: {n: 100}, replications: 5}
    boosted:  # Trees need more rows than this profile draws.
    fy:
      examples: {}
      published_lambda:
        data: examples
        only: {problem: [example_c, example_d], noise: none}
        overrides: method.lam=0.01
      small_examples: {}
      worked: {}
      routes: {}
    fy_sgd:
      examples: {only: {n: 100, noise: decision}, replications: 5}
    fy_cv:
      examples: {only: {n: 100}, replications: 5}
    fy_refined:
      examples: {only: {n: 100}, replications: 5}
    sensitivity:
      examples: {only: {noise: decision, n: [50, 500]}, overrides: lambda_grid=coarse, replications: 10}
    constant:
      worked: {}
      routes: {}
    kka:
      examples: {only: {n: 100}, replications: 5}
      normalized: {data: examples, only: {problem: example_b, n: 100}, overrides: method.normalize=true, replications: 5}
    via:
      examples: {only: {n: 100}, replications: 5}
      normalized: {data: examples, only: {problem: example_b, n: 100}, overrides: method.normalize=true, replications: 5}
    spa:
      examples: {only: {n: 100}, replications: 5}
      normalized: {data: examples, only: {problem: example_b, n: 100}, overrides: method.normalize=true, replications: 5}
    suboptimality:
      examples: {only: {n: 100}, replications: 5}
    mom:
      examples: {only: {problem: [example_a, example_b, example_c], noise: [objective, none], n: 100}, replications: 5}
    distance:
      # With the default 21 points the true θ would lie on the grid.
      small_examples: {overrides: method.points=20}

# The published design, on the real data. The slower methods take 30 of its 100 replications: remove their
# `replications` to run them all.
paper:
  n_jobs: -1
  generate:
    examples:
      overrides: problem=example_a,example_b,example_c,example_d,example_e noise=decision,objective,none
        sample_size=paper
      replications: 100
    worked:
      overrides: problem=demand,vehicle_routing noise=objective
      replications: 3
    nonlinear:
      overrides: problem=nonlinear_grid problem.form=threshold,smooth noise=objective sample_size.values=[3000]
      replications: 3
  exports: uber
  split:
    uber:
      overrides: problem=uber problem.years=2,1.5,1,0.5
      replications: 30
    uber_calendar:
      overrides: problem=uber problem.features=calendar
      replications: 30
    uber_by_time:
      overrides: problem=uber problem.split=time problem.features=paper,calendar
      replications: 1
    swissmetro:
      overrides: problem=swissmetro
      replications: 30
    borlange:
      overrides: problem=borlange
      replications: 1
    battery:
      overrides: problem=battery
      replications: 1
  train:
    auto:
      examples: {replications: 30}
      uber: {}
      uber_calendar: {}
      uber_by_time: {}
      worked: {only: {problem: demand}}
      swissmetro: {}
      battery: {}
      nonlinear: {}
    boosted:
      nonlinear: {}
    fy:
      examples: {}
      published_lambda:
        data: examples
        only: {problem: [example_c, example_d], noise: none}
        overrides: method.lam=0.01
      uber: {}
      plain_uber: {data: uber, only: {years: 2}, overrides: method.debias=false}
      uber_calendar: {}
      uber_by_time: {}
      worked: {}
      swissmetro: {}
      logit: {data: swissmetro, overrides: method.regularizer=entropy method.lam=1 method.ridge=0}
      borlange: {}
    fy_sgd:
      examples: {replications: 30}
      published_lambda:
        data: examples
        only: {problem: [example_c, example_d], noise: none}
        overrides: method.lam=0.01
        replications: 30
      uber: {}
    fy_cv:
      examples: {replications: 30}
      uber_calendar: {}
      uber_by_time: {}
    fy_refined:
      examples: {replications: 30}
    sensitivity:
      examples: {only: {noise: decision}, overrides: lambda_grid=sensitivity, replications: 30}
    constant:
      examples: {replications: 30}
      uber: {}
      uber_calendar: {}
      uber_by_time: {}
      worked: {}
      swissmetro: {}
      borlange: {}
      battery: {}
    # A fit of these on Uber takes minutes.
    via:
      examples: {replications: 30}
      uber: {overrides: method.time_limit=3600, replications: 3}
      # The paper's form collapses to θ = 0 on these two problems.
      normalized: {data: examples, only: {problem: example_b}, overrides: method.normalize=true, replications: 30}
      margin: {data: uber, overrides: method.time_limit=3600 method.normalize=margin, replications: 3}
    spa:
      examples: {replications: 30}
      uber: {overrides: method.time_limit=3600, replications: 3}
      normalized: {data: examples, only: {problem: example_b}, overrides: method.normalize=true, replications: 30}
      margin: {data: uber, overrides: method.time_limit=3600 method.normalize=margin, replications: 3}
    kka:
      examples: {replications: 30}
      uber: {overrides: method.time_limit=3600, replications: 3}
      normalized: {data: examples, only: {problem: example_b}, overrides: method.normalize=true, replications: 30}
      margin:  # The slowest of all. Remove `only` to add the two longer periods, in about 40 core-minutes.
        data: uber
        only: {years: [0.5, 1]}
        overrides: method.time_limit=3600 method.normalize=margin
        replications: 3
    suboptimality:  # On routes it is the same as VIA, so its margin form is left out.
      examples: {replications: 30}
      uber: {overrides: method.time_limit=3600, replications: 3}
      normalized:
        data: examples
        only: {problem: example_b, noise: [objective, none]}
        overrides: method.normalize=true
        replications: 30
    mom:
      examples:
        only: {problem: [example_a, example_b, example_c], noise: [objective, none]}
        replications: 30
      uber: {overrides: method.time_limit=3600, replications: 3}
    distance:  # Ten parameters are too many to enumerate.
