# Every target sets up what it needs in .venv. Only Python 3.11 or later is needed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: demo test test-oldest test-arm check-package paper fuzz bench lint docs clean

demo: $(VENV)/installed
	"$(BIN)/python" scripts/demo.py build/demo

test: $(VENV)/installed-test
	"$(BIN)/pcenc" --compile
	"$(BIN)/python" -m pytest -n auto --maxprocesses 4 --dist loadfile $(PYTEST_ARGS)

# The lower bounds of pyproject.toml, as pins. That numpy has wheels up to Python 3.12.
OLDEST ?= build/oldest
OLDEST_PYTHON := $(OLDEST)/$(notdir $(BIN))/python
OLDEST_PINS = $(shell $(PYTHON) -c "import re; print(*map('=='.join, re.findall(r'(numba|numpy)>=([0-9.]+)', open('pyproject.toml').read())))")
test-oldest:
	@$(PYTHON) -c "import sys; (3, 11) <= sys.version_info < (3, 13) or sys.exit('the oldest numpy needs Python 3.11 or 3.12; name one with make PYTHON=python3.12')"
	$(PYTHON) -m venv "$(OLDEST)"
	"$(OLDEST_PYTHON)" -m pip install --quiet --disable-pip-version-check --editable . $(OLDEST_PINS) hypothesis pytest
	"$(OLDEST_PYTHON)" -m pytest tests/conformance $(PYTEST_ARGS)

ARM ?= build/arm
test-arm: | $(VENV)/created
	PYTHON="$(abspath $(BIN))/python" sh tests/conformance/on_arm.sh "$(ARM)" $(PYTEST_ARGS)

check-package: | $(VENV)/created
	"$(BIN)/python" tests/package/check.py

bench: $(VENV)/installed-test
	"$(BIN)/python" scripts/bench_speed.py $(BENCH_ARGS)
	"$(BIN)/python" scripts/bench_video.py $(VIDEO_BENCH_ARGS)

MINUTES ?= 20
fuzz: $(VENV)/installed-test
	"$(BIN)/python" tests/fuzz/run.py --minutes $(MINUTES)

paper: $(VENV)/installed-test
	$(if $(DATA),,$(error name the folder with the papers' sequences and textures: make paper DATA=folder))
	"$(BIN)/python" scripts/paper "$(DATA)" $(PAPER_ARGS)

lint: $(VENV)/installed-lint
	"$(BIN)/ruff" check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

docs: $(VENV)/installed-test
	"$(BIN)/python" -m percodec.settings.reference > docs/settings.md
	"$(BIN)/python" scripts/results write

clean:
	rm -rf "$(VENV)" build

$(VENV)/created:
	@$(PYTHON) -c "import sys; sys.version_info >= (3, 11) or sys.exit('percodec needs Python 3.11 or later; name one with make PYTHON=python3.12')"
	$(PYTHON) -m venv "$(VENV)"
	@touch "$@"

$(VENV)/installed: pyproject.toml | $(VENV)/created
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check --editable .
	@touch "$@"

$(VENV)/installed-%: pyproject.toml | $(VENV)/created
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch "$@" "$(VENV)/installed"
