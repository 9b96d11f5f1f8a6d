PYTHON ?= python3
BIN := .venv/bin

.PHONY: reproduce test lint results

reproduce: .venv/installed
	$(BIN)/stlopt reproduce

test: .venv/installed-dev
	$(BIN)/pytest -n 2

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# Rewrites results/. It takes over an hour, with nothing else running.
results: .venv/installed-peers
	$(BIN)/stlopt reproduce --out results/paper
	for name in milp exact nonlinear semantics field monitor logs studies teams; do $(BIN)/python benchmarks/$$name.py || exit; done
	for name in suites scaling; do \
		rm -f results/$$name/rows.jsonl; \
		$(BIN)/stlopt bench benchmarks/$$name.toml --out results/$$name || exit; \
	done

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
