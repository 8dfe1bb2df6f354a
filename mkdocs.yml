site_name: maxent-jax
theme: readthedocs
strict: true
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
nav:
  - Start: index.md
  - The pretrained model: pretrained.md
  - Choosing a model: models.md
  - Mathematics: mathematics.md
  - Data: data.md
  - Fitting: fitting.md
  - Forecasting and risk: risk.md
  - Portfolios: portfolios.md
  - Books: books.md
  - Stress tests: stress.md
  - Intraday returns and realised measures: intraday.md
  - Regimes and long memory: regimes.md
  - Gradients: gradients.md
  - Densities of your own: densities.md
  - Coming from other packages: from-arch.md
  - Extending: extending.md
  - Speed and scale: speed.md
  - Validation: validation.md
  - Limits: limits.md
  - Saved format: saved-format.md
  - Command line: command-line.md
  - API: api.md
  - Architecture: architecture.md
