# The quick checks of .ci/run. They use the tools of the active environment.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: ruff format
        language: system
        types: [python]
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^maxent_jax/
        pass_filenames: false
      - id: import-linter
        name: direction of imports
        entry: lint-imports
        language: system
        files: ^maxent_jax/
        pass_filenames: false
