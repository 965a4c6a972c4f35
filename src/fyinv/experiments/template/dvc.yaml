# params.yaml says what each stage does. A stage adds any other file of yours that it reads to its deps.
stages:
  generate:
    desc: Draw the samples
    cmd: fyinv stage generate
    deps:
      - conf
      - my_problem.py
      - my_noise.py
    params:
      - seed
      - generate
    outs:
      - outputs/data/generate.zip

  train:
    foreach: ${train}
    do:
      desc: Fit a method on the training rows
      cmd: fyinv stage train ${key}
      deps:
        - outputs/data/generate.zip
        - conf
        - my_problem.py
        - my_noise.py
        - my_method.py
      params:
        - train.${key}
      outs:
        - outputs/fits/${key}.json

  evaluate:
    desc: Score the fitted models on the test rows
    cmd: fyinv stage evaluate
    deps:
      - outputs/data/generate.zip
      - outputs/fits
      - conf
      - my_problem.py
      - my_noise.py
      - my_method.py
      - mine.py
    params:
      - train
      - metrics
      - log_model
    outs:
      - outputs/scores
      - outputs/plots
    metrics:
      - outputs/metrics

  report:
    desc: Log the results to MLflow and build the report
    cmd: fyinv stage report
    deps:
      - outputs/scores
    outs:
      # Uncached, so that this stage runs, and logs, even when all the others are restored from the cache.
      - outputs/report/.scores:
          cache: false

plots:
  - outputs/plots/sample_size:
      x: n
      y: decision_error
      title: Decision error against sample size
