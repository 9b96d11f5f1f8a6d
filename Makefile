PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed-peers
SWEEPS := leaderboard stlpy plain library scaling
SCRIPTS := $(basename $(notdir $(shell grep -l '^from measure import' benchmarks/*.py)))

.PHONY: reproduce test lint results $(addprefix results-,paper $(SWEEPS) records $(SCRIPTS))
.NOTPARALLEL:

reproduce: .venv/installed
	$(BIN)/stlopt reproduce

test: .venv/installed-dev
	$(BIN)/pytest -n 2

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# Rewrites results/ in about 65 minutes, with nothing else running. Each part is a target too,
# as in `make results-leaderboard`. With `BIN=... INSTALLED=` it uses an environment of yours.
results: $(addprefix results-,paper $(SWEEPS) records $(SCRIPTS))

results-paper: $(INSTALLED)
	$(BIN)/stlopt reproduce --out results/paper

$(addprefix results-,$(SWEEPS)): results-%: $(INSTALLED)
	rm -f results/$*/rows.jsonl
	$(BIN)/stlopt bench benchmarks/$*.toml --out results/$*

results-records: $(INSTALLED)
	$(BIN)/stlopt library --update results/*/rows.jsonl

$(addprefix results-,$(SCRIPTS)): results-%: $(INSTALLED)
	$(BIN)/python benchmarks/$*.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
