name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    # .ci/run wants root on Debian. This image has the oldest Python that we support, and Debian adds 3.13.
    container:
      image: python:3.11-trixie
      options: --init --shm-size=1g # an init reaps the workers that tests kill; Chromium needs the memory
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # tests/upgrade installs the last release from the history
          persist-credentials: false
      - name: Let root read the runner's checkout with git
        run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - name: Install Python 3.13, for the tests of TLS-PSK
        run: apt-get update -qq && apt-get install -qq -y --no-install-recommends python3.13 python3.13-venv
      - name: Lint and test
        run: bash .ci/run
        env:
          NEFGATE_NO_SHARED: "true" # the tests that read ../shared are skipped; any other skip fails
