# `pre-commit install` sets these up. They are the quick part of .ci/run.
default_install_hook_types: [pre-commit, pre-push]
default_stages: [pre-commit]
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: python
        additional_dependencies: [ruff]
        types: [python]
        require_serial: true
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: python
        additional_dependencies: [ruff]
        types: [python]
        require_serial: true
      - id: merge-conflicts
        name: no marks of a merge conflict
        entry: '^(<{7}|>{7}) '
        language: pygrep
        types: [text]
      - id: saved-files
        name: files in tests/saved are only ever added
        entry: git diff --cached --exit-code --stat --diff-filter=DMR -- tests/saved
        language: system
        pass_filenames: false
        always_run: true
      - id: mypy
        name: strict mypy
        entry: bash .ci/types .venv/bin/mypy
        language: system
        files: ^(ignorance_opt|formulations|solvers)/.*\.py$
        pass_filenames: false
        stages: [pre-push]
