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

calibrate: .venv/installed-dev
	$(BIN)/python -m benchmarks.calibration --write
	$(BIN)/python -m benchmarks.calibration --write --methods galerkin --all --seeds 24
	$(BIN)/python -m benchmarks.calibration --write --together light --methods auto dicke galerkin hierarchy --seeds 16 \
		--families open_cavity later_origin fluorescence laser_line
	$(BIN)/python -m benchmarks.calibration --write --together sequences --methods closed-form dicke --seeds 24 \
		--families noisy_pulses dephased_pulses large_pulses
	$(BIN)/python -m benchmarks.calibration --write --together wide --methods hierarchy wigner --seeds 20 --first-seed 100 --loose \
		--families bad_cavity broken_parity rare_escapes revivals chaos few_spins past_the_optimum

figures: .venv/installed-dev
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
