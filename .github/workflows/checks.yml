name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    name: ${{ matrix.command }} on Python ${{ matrix.python }}
    runs-on: ubuntu-24.04 # which has g++, git and Chrome
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.11", command: tests/check }
          - { python: "3.14", command: tests/check }
          - { python: "3.11", command: OLDEST=1 tests/run -q }
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: ${{ matrix.command }}
