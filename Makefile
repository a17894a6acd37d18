PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PACKAGES := -p wavefit.forward -p wavefit.objectives -p wavefit.studies
# uv sets up in seconds, where pip takes minutes. `make UV=` does without it.
UV ?= $(shell command -v uv)
INSTALL := $(if $(UV),"$(UV)" pip install --python $(BIN)/python,$(BIN)/python -m pip install) --quiet

.PHONY: demo test test-slow lint
demo: $(VENV)/.base
	$(BIN)/wavefit run configs/layer_match.yaml

test: $(VENV)/.test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

test-slow: $(VENV)/.test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m slow

# mypy needs the name `wavefit` on its path, which the repository has no folder for.
lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	names=$$(mktemp -d) && ln -s "$(CURDIR)" $$names/wavefit && cd $$names && \
	MYPYPATH=$$names "$(abspath $(BIN))/mypy" --config-file "$(CURDIR)/pyproject.toml" $(PACKAGES); \
	status=$$?; rm -r $$names; exit $$status

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -c constraints.txt -e .
	touch $@

$(VENV)/.test $(VENV)/.dev: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -c constraints.txt -e ".[$*]"
	touch $(VENV)/.base $(VENV)/.test $@
