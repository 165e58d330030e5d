name: Test

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

env:
  # The oldest Rust that is supported. `make` installs it.
  RUSTUP_TOOLCHAIN: "1.95"

jobs:
  test:
    name: PostgreSQL ${{ matrix.major }}
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        major: [14, 15, 16, 17, 18]
        include:
          - major: 18
            upgrade_from: 15
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0  # The tests build the earlier releases.
      - uses: ./.github/actions/postgresql
        with:
          major: ${{ matrix.major }}
      - if: matrix.upgrade_from
        uses: ./.github/actions/postgresql
        with:
          major: ${{ matrix.upgrade_from }}
          variable: OLD_PG_CONFIG
      - uses: actions/cache@v4
        with:
          path: |
            ~/.cargo/registry
            target
          key: pg${{ matrix.major }}-rust${{ env.RUSTUP_TOOLCHAIN }}-${{ hashFiles('Cargo.lock') }}
      - run: make lint
      # PG_CONFIG is set, so each job tests only its own version.
      - run: make test-all

  citus:
    name: Citus on PostgreSQL 15
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: ./.github/actions/postgresql
        with:
          major: 15
      - name: Install Citus from its makers' repository
        run: |
          curl --fail --silent --show-error https://install.citusdata.com/community/deb.sh | sudo bash
          sudo apt-get install -qq postgresql-15-citus-13.2
          # Without this file the tests would be skipped.
          test -f "$("$PG_CONFIG" --sharedir)/extension/citus.control"
      - run: make test-python ONLY=tests/test_citus.py
