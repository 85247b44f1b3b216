PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo test check docs bench pins

setup: .venv/.installed  ## Install into .venv, from the pins

.venv/.installed: pyproject.toml requirements.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c requirements.txt -e .
	touch $@

.venv/.installed-%: .venv/.installed
	$(BIN)/pip install --quiet --disable-pip-version-check -c requirements.txt -e '.[$*]'
	touch $@

demo: setup  ## Run the samples through the whole system
	$(BIN)/incomevalue demo

test: .venv/.installed-dev
	$(BIN)/pytest --quiet -n 2 --dist loadfile

check: .venv/.installed-dev  ## Style, types and the layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict shared services gateway cli
	$(BIN)/lint-imports

docs: setup  ## Rewrite the tables in docs/, and the files in deploy/, that follow from the code
	$(BIN)/python docs/generate.py

bench: .venv/.installed-bench  ## All of them; `make bench ONLY=valuation` for one
	$(BIN)/python -m benchmarks $(ONLY)

pins: .venv/.installed-dev  ## Write requirements.txt again; add UPGRADE=--upgrade for newer versions
	$(BIN)/uv pip compile --quiet --universal --all-extras --no-header --no-annotate $(UPGRADE) pyproject.toml -o requirements.txt
