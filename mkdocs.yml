# `mkdocs serve` shows the manual, and `mkdocs build --strict` writes it to site/.
site_name: fyinv
site_description: Learn the objective behind observed decisions
use_directory_urls: false  # so that the pages also open from disk

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Which estimator to use: estimators.md
  - Ranges and what-ifs: what-if.md
  - Checking a model: checks.md
  - From Python:
      - The default fit: default-fit.md
      - Your own problem: own-problem.md
      - Linear models: linear-models.md
      - CVXPY models: cvxpy-models.md
      - Routes: routes.md
      - Costs that are not linear: nonlinear-costs.md
  - From files:
      - Your own files: own-files.md
      - Choice models: choices.md
      - Formulas: formulas.md
      - Tables: tables.md
      - A study of your own: own-experiments.md
  - The paper:
      - Reproducing it: reproducing.md
      - Results: results.md
      - The method: method.md
      - The baselines: baselines.md
  - Reference:
      - Overview: reference.md
      - api/problem.md
      - api/regions.md
      - api/costs.md
      - api/estimators.md
      - api/baselines.md
      - api/torch.md
      - api/plots.md
      - api/metrics.md
      - api/datasets.md
      - api/errors.md
  - The project:
      - Performance: performance.md
      - Changes: changelog.md
      - Contributing: contributing.md
      - Architecture: architecture.md

theme:
  name: material
  font: false  # the reader's own fonts, so that no page calls another host
  features: [navigation.footer, navigation.sections, toc.follow]

extra_css: [site.css]
extra:
  generator: false

hooks: [scripts/site_hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [scripts/site_docstrings.py]
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 100
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # Headings get the anchors that they have in a repository's own view.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
