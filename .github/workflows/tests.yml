# This workflow has been checked with actionlint, but has not been run.
name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  all-checks:
    name: .ci/run on Linux
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          # The last is `python3`, and .ci/run finds the newer one on the path.
          python-version: |
            3.13
            3.11
          cache: pip
      - run: .ci/run

  systems:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.13"]
        exclude:
          - { os: ubuntu-latest, python: "3.11" } # .ci/run covers it.
    defaults:
      run:
        shell: bash
    env:
      PYTHONUTF8: "1"
    steps:
      - name: Keep line endings, which the tests' data files depend on
        run: git config --global core.autocrlf false
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      # Not through ./run, which expects the layout that a venv has on Linux and macOS.
      - name: Install
        run: python -m pip install -e ".[test-open]"
      - name: Install each commercial solver that has a wheel here
        run: |
          for package in "gurobipy>=12" cplex xpress; do
            python -m pip install --only-binary :all: "$package" || echo "::notice::The tests of $package are skipped."
          done
      - name: The tests of HiGHS and SCIP must not be skipped
        run: python -c "import highspy, pyscipopt"
      - name: Test
        run: python -m pytest -n auto --dist worksteal
