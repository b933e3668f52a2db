PYTHON ?= python3
BIN := .venv/bin
TIMED := host/motetrack/bench/programs
CHIP := hil/motetrack_hil/virtual/chip
# Two more than there are cores, since tests of virtual boards mostly wait.
WORKERS = $(shell $(BIN)/python -c 'import os; print(os.cpu_count() + 2)')

check_against = MYPYPATH=.venv/stubs/$(1)$(2) $(BIN)/mypy --config-file firmware/mypy.ini \
	--custom-typeshed-dir .venv/stubs/$(1) --cache-dir .mypy_cache/$(1)

.PHONY: demo test sweep mutants lint docs clean

demo: .venv/.installed
	$(BIN)/motetrack compare rsns --out out/demo

test sweep mutants: export OPENBLAS_NUM_THREADS = 1

test: .venv/.installed-dev
	$(BIN)/pytest -n $(WORKERS) --dist worksteal

sweep: .venv/.installed-dev
	$(BIN)/pytest -n auto -m sweep -rP

mutants: .venv/.installed
	$(BIN)/python tests/mutation/plant.py

lint: .venv/.installed-dev .venv/stubs/esp32 .venv/stubs/rp2
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(call check_against,esp32) firmware boards/esp32 examples/sensors
	$(call check_against,esp32,:$(CHIP)) --explicit-package-bases $(CHIP)
	$(call check_against,esp32,:firmware:$(TIMED)) --explicit-package-bases $(TIMED)
	$(call check_against,rp2) boards/rp2040

docs: .venv/.installed
	$(BIN)/python -m motetrack.scenario.settings.page docs/settings.md

clean:
	rm -rf .venv out build dist

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed

# Each port's stubs get a folder of their own: they would shadow CPython's and each other's.
.venv/stubs/%: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --target $@ 'micropython-$*-stubs==1.28.*'
