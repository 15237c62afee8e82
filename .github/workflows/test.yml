name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Run the demo from a plain install
        run: |
          python -m pip install .
          decoder-server demo --headless
      - run: python -m pip install --editable ".[dev]"
      # With CI set, a missing tool or recording fails a test, and these runners have neither.
      - name: Run the tests
        run: CI= python -m pytest -n 2
        env:
          OPENBLAS_NUM_THREADS: "1"
