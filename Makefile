# Every target sets up what it needs in .venv. Only Python 3.11 or later is needed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
PIP_INSTALL := -m pip install --quiet --disable-pip-version-check
PYTEST := -m pytest -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-oldest test-newest test-arm check-package paper fuzz bench lint docs clean

demo: $(VENV)/installed
	"$(BIN)/python" scripts/demo.py build/demo

test: $(VENV)/installed-test
	"$(BIN)/pcenc" --compile
	"$(BIN)/python" $(PYTEST) $(PYTEST_ARGS)

# One test is left out, since it would compile the decoder again, for another processor.
CONFORMANCE := tests/conformance/test_streams.py -k "not a_generic_processor"

# Every dependency at its lower bound. That numpy has wheels up to Python 3.12.
OLDEST ?= build/oldest
OLDEST_BIN := $(OLDEST)/$(notdir $(BIN))
test-oldest:
	@$(PYTHON) -c "import sys; (3, 11) <= sys.version_info < (3, 13) or sys.exit('the oldest numpy needs Python 3.11 or 3.12; name one with make PYTHON=python3.12')"
	$(PYTHON) -m venv "$(OLDEST)"
	$(PYTHON) tests/package/bounds.py > "$(OLDEST)/pins.txt"
	"$(OLDEST_BIN)/python" $(PIP_INSTALL) --editable . --requirement "$(OLDEST)/pins.txt"
	"$(OLDEST_BIN)/pcenc" --compile
	"$(OLDEST_BIN)/python" $(PYTEST) tests/package/test_dependencies.py tests/plugins $(CONFORMANCE) $(PYTEST_ARGS)

# The newest Python that numba supports, and whatever pip picks there. .ci/run reads this line too.
NEWEST_VERSION := 3.14
NEWEST ?= build/newest
NEWEST_BIN := $(NEWEST)/$(notdir $(BIN))
NEWEST_PYTHON := $(if $(filter file,$(origin PYTHON)),python$(NEWEST_VERSION),$(PYTHON))
NEWEST_TESTS := tests/cli --ignore tests/cli/test_memory.py tests/media tests/plugins
test-newest:
	@$(NEWEST_PYTHON) --version || { echo "name a recent Python with make test-newest PYTHON=path"; exit 1; }
	$(NEWEST_PYTHON) -m venv --clear "$(NEWEST)"
	"$(NEWEST_BIN)/python" $(PIP_INSTALL) --editable ".[test]"
	"$(NEWEST_BIN)/pcenc" --compile
	"$(NEWEST_BIN)/python" $(PYTEST) $(NEWEST_TESTS) tests/package/test_dependencies.py $(CONFORMANCE) $(PYTEST_ARGS)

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
	"$(BIN)/python" $(PIP_INSTALL) --editable .
	@touch "$@"

$(VENV)/installed-%: pyproject.toml | $(VENV)/created
	"$(BIN)/python" $(PIP_INSTALL) --editable ".[$*]"
	@touch "$@" "$(VENV)/installed"
