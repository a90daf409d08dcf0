# The tools are those of .venv-test, which tests/run makes, so a commit and tests/check judge alike.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv-test/bin/ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv-test/bin/ruff format --force-exclude
        language: system
        types_or: [python, markdown]
      - id: mypy
        name: mypy
        entry: .venv-test/bin/mypy
        language: system
        files: ^gpubf/
        pass_filenames: false
      - id: layers
        name: import-linter
        entry: .venv-test/bin/lint-imports
        language: system
        files: ^gpubf/
        pass_filenames: false
