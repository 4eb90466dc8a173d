PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test floors bench calibrate figures docs

demo: .venv/installed
	mkdir -p demo
	for name in oat tat tnt; do $(BIN)/manyspin example $$name > demo/$$name.toml; done
	$(BIN)/manyspin run demo/oat.toml demo/tat.toml demo/tnt.toml --plot demo/squeezing.png

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4

floors:
	$(PYTHON) -m venv --clear .venv-floors
	.venv-floors/bin/python -m pip install --quiet --prefer-binary --editable ".[dev]" $$($(PYTHON) tests/floors.py)
	.venv-floors/bin/pytest --numprocesses=auto --maxprocesses=4

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.choice

calibrate: .venv/installed-dev
	$(BIN)/python -m benchmarks.trial --write

figures: .venv/installed-dev
	$(BIN)/python -m benchmarks.declarations
	$(BIN)/python -m benchmarks.gallery
	$(BIN)/python -m benchmarks.pictures

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --prefer-binary --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --prefer-binary --editable ".[dev]"
	touch $@ .venv/installed
