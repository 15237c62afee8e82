PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-long test-lowest lint protos

demo: $(VENV)/.core
	$(BIN)/decoder-server demo $(ARGS)

test: MARKS = not long
test-long: MARKS = long
test test-long: $(VENV)/.dev
	$(BIN)/python -m compileall -q decoder_server clients/python  # tests start many processes
	OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= \
		$(BIN)/pytest -n 3 --dist worksteal -m "$(MARKS)" $(ARGS)

test-lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	$(VENV)-lowest/bin/python -m pip install --quiet . $$($(PYTHON) .ci/lowest.py)
	$(VENV)-lowest/bin/decoder-server demo --headless

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

protos: $(VENV)/.core
	$(BIN)/python -m protos

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.core
