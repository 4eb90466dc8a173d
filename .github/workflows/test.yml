name: test
on: [push, pull_request]
jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.11", target: test }
          - { os: ubuntu-latest, python: "3.13", target: test }
          - { os: ubuntu-latest, python: "3.11", target: floors }
          - { os: macos-latest, python: "3.13", target: test }
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: make ${{ matrix.target }}
  windows:
    runs-on: windows-latest
    env:
      PYTHONUTF8: "1" # the tests read and write their own files in the default encoding
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: python -m pip install --prefer-binary --editable ".[dev]"
      - run: python -m pytest --numprocesses=auto
