# `make hooks` installs this. The checks are those of CI, at the pinned versions.
repos:
  - repo: local
    hooks:
      - id: check
        name: ruff, mypy and import-linter
        entry: make --silent check
        language: system
        pass_filenames: false
        files: \.(py|ipynb|toml)$
