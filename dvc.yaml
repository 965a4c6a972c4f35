# params.yaml says what each stage does in each profile. See docs/reproducing.md.
# A stage adds any file of your own that it reads to its deps.
stages:
  generate:
    desc: Draw the samples of the generated problems
    cmd: ${stage} generate
    deps:
      - conf/config.yaml
      - conf/problem
      - conf/noise
      - conf/sample_size
      - src/fyinv/_core
      - src/fyinv/costs
      - src/fyinv/problem.py
      - src/fyinv/parametric
      - src/fyinv/noise
      - src/fyinv/regions
      - src/fyinv/datasets
      - src/fyinv/experiments/pipeline
      - src/fyinv/experiments/stages
    params:
      - seed
      - ${profile}.generate
    outs:
      - outputs/data/generate.zip

  exports:
    desc: Fetch Uber Movement's raw exports, or simulate some in their format
    cmd: ${stage} exports
    deps:
      - src/fyinv/datasets
    params:
      - ${profile}.exports
    outs:
      - outputs/data/exports

  preprocess:
    desc: Read the exports, build the graph and fill the gaps
    cmd: ${stage} preprocess
    deps:
      - outputs/data/exports
      - src/fyinv/datasets/uber/movement.py
      - src/fyinv/tables
    outs:
      - outputs/data/travel_times.npz

  split:
    desc: Build the features and routes of the recorded problems, and split their rows
    cmd: ${stage} split
    deps:
      - outputs/data/travel_times.npz
      - conf/config.yaml
      - conf/problem
      - src/fyinv/_core
      - src/fyinv/costs
      - src/fyinv/problem.py
      - src/fyinv/parametric
      - src/fyinv/noise
      - src/fyinv/regions
      - src/fyinv/datasets
      - src/fyinv/experiments/pipeline
      - src/fyinv/experiments/stages
    params:
      - seed
      - ${profile}.exports
      - ${profile}.split
    outs:
      - outputs/data/split.zip

  train:
    # The name of each plan in params.yaml, and its method.
    foreach: &plans
      auto: auto
      boosted: boosted
      fy: fy
      fy_sgd: fy_sgd
      fy_cv: fy_cv
      fy_refined: fy_refined
      sensitivity: fy
      constant: constant
      kka: kka
      via: via
      suboptimality: suboptimality
      spa: spa
      mom: mom
      distance: distance
    do:
      desc: Fit a method on the training rows
      cmd: ${stage} train ${key} ${item}
      deps:
        - outputs/data/generate.zip
        - outputs/data/split.zip
        - outputs/data/travel_times.npz
        - conf/method/${item}.yaml
        - conf/lambda_grid
        - src/fyinv/_support
        - src/fyinv/_core
        - src/fyinv/costs
        - src/fyinv/problem.py
        - src/fyinv/parametric
        - src/fyinv/noise
        - src/fyinv/regions
        - src/fyinv/estimators
        - src/fyinv/baselines
        - src/fyinv/experiments/pipeline
        - src/fyinv/experiments/stages
      params:
        - ${profile}.train.${key}
      outs:
        - outputs/fits/${key}.json

  evaluate:
    desc: Score the fitted models on the test rows
    cmd: ${stage} evaluate --rerun-on="${plans}"
    deps:
      - outputs/data/generate.zip
      - outputs/data/split.zip
      - outputs/data/travel_times.npz
      - outputs/fits
      - conf/config.yaml
      - src/fyinv/_core
      - src/fyinv/costs
      - src/fyinv/problem.py
      - src/fyinv/parametric
      - src/fyinv/noise
      - src/fyinv/regions
      - src/fyinv/estimators
      - src/fyinv/baselines
      - src/fyinv/metrics.py
      - src/fyinv/experiments/pipeline
      - src/fyinv/experiments/stages
      - src/fyinv/experiments/results.py
    params:
      - metrics
      - log_model
    outs:
      - outputs/scores
      - outputs/plots
    metrics:
      - outputs/metrics

  report:
    desc: Log the results to MLflow and build the report
    cmd: ${stage} report
    deps:
      - outputs/scores
      - src/fyinv/experiments
    outs:
      # Uncached, so that this stage runs, and logs, even when all the others are restored from the cache.
      - outputs/report/.scores:
          cache: false

vars:
  - stage: sh scripts/stage.sh
  - plans: *plans

plots:
  - outputs/plots/sample_size:
      x: n
      y: decision_error
      title: Decision error against sample size
  - outputs/plots/sensitivity:
      x: log10_lam
      y: decision_error
      title: Decision error against λ, at the largest n
