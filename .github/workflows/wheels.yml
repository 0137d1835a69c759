# Builds a wheel for each system, tests it there, and keeps it as an artifact. It publishes nothing.
name: wheels

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  wheel:
    strategy:
      fail-fast: false
      matrix:
        # Windows on ARM is left out, because pyarrow has no wheel for it.
        runner: [ubuntu-24.04, ubuntu-24.04-arm, macos-15-intel, macos-15, windows-2025]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    env:
      # The tests read and write their own files in the default encoding.
      PYTHONUTF8: "1"
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: PyO3/maturin-action@v1
        with:
          args: --release --locked --out dist
          manylinux: auto
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.runner }}
          path: dist/*.whl
          if-no-files-found: error
      - name: Install the wheel
        run: |
          python -m venv .venv
          bin=$(dirname "$(find .venv -maxdepth 2 \( -name python -o -name python.exe \))")
          echo "BIN=$bin" >> "$GITHUB_ENV"
          wheels=(dist/*.whl)
          "$bin/python" -m pip install 'pip>=25.1'
          "$bin/python" -m pip install --group test "${wheels[0]}[all]"
      - name: Test it
        run: '"$BIN/python" -m pytest -q -n auto tests'
