PYTHON ?= python3
BIN := .venv/bin

UV := $(BIN)/uv --quiet
PIP := $(BIN)/pip --quiet --disable-pip-version-check
# uv is several times as quick, but does not read pip's settings, so it may not reach an index that pip does.
install = $(UV) pip install --python $(BIN)/python --compile-bytecode -c requirements.txt -e $(1) \
	|| { echo "uv could not install it, so pip will"; $(PIP) install -c requirements.txt -e $(1); }

.PHONY: setup demo test test-long test-bounds check containers docs bench pins

setup: .venv/.compiled  ## Install into .venv, from the pins, and compile the engine

.venv/.created:
	$(PYTHON) -m venv .venv
	-$(PIP) install -c requirements.txt uv
	touch $@

# An install copies the deployment files, even an editable one.
.venv/.installed: .venv/.created pyproject.toml requirements.txt docker-compose.yml $(wildcard deploy/*)
	$(call install,.)
	touch $@

.venv/.installed-%: .venv/.installed
	$(call install,'.[$*]')
	touch $@

.venv/.compiled: .venv/.installed $(wildcard $(addprefix shared/incomevalue/,*.py jit/*.py actuarial/*.py files/*.py))
	$(BIN)/python -m compileall -q shared services gateway cli
	$(BIN)/python -m incomevalue.engine_cache
	touch $@

demo: setup  ## Run the samples through the whole system
	$(BIN)/incomevalue demo

test: .venv/.installed-dev setup  ## All but the longest tests
	$(BIN)/pytest --quiet -n 2 --dist loadfile -m "not long"

test-long: .venv/.installed-dev setup  ## The longest tests: kills and faults, fuzzing, a soak, a year of feeds, the containers' commands, TLS and a cold start
	$(BIN)/pytest --quiet -n 2 --dist loadgroup -m long

test-bounds: .venv/.installed-dev  ## The engine's and the PVF codec's tests, with every array index in compiled code checked
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m incomevalue.engine_cache
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest --quiet -n 2 --dist loadfile -m "not long" \
		tests/library/actuarial tests/library/files/test_fixed_width.py tests/library/pvf

check: .venv/.installed-dev  ## Style, types and the layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict shared services gateway cli
	$(BIN)/lint-imports

containers: .venv/.installed-dev setup  ## As root, with Podman: build the image on BASE, and run the Compose file for real
	$(BIN)/python -m tests.system.containers $(BASE)

docs: .venv/.installed-dev setup  ## Rewrite the tables in docs/, and the files in deploy/, that follow from the code
	$(BIN)/python docs/generate.py

bench: .venv/.installed-bench setup  ## Run the benchmarks; `make bench ONLY=valuation` for one, and RUNS=3 for ranges
	$(BIN)/python -m benchmarks --runs $(or $(RUNS),1) $(ONLY)

pins: .venv/.installed-dev  ## Write requirements.txt again; add UPGRADE=--upgrade for newer versions
	$(UV) pip compile --universal --all-extras --no-header --no-annotate $(UPGRADE) pyproject.toml -o requirements.txt
