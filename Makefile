PYTHON ?= python3
DEMOS ?= corporate arrears macro provisions
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -c constraints.txt
SOURCE := conf models tasks flows
TYPED := $(SOURCE)
UNCOMMITTED = $(filter %.py,$(shell git diff --name-only --diff-filter=d HEAD -- $(SOURCE); \
	git ls-files --others --exclude-standard -- $(SOURCE)))

# Without bytecode, each of the many processes that the tests start would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick pytest lint layers docs bench constraints lowest

demo: .venv/product
	$(BIN)/obligor demo

# Side by side, as pyright keeps only one core busy.
test: .venv/test-tools
	$(MAKE) -j2 lint pytest

# The tests that need no server and are not slow, and lint with types only for uncommitted files.
quick: .venv/test-tools
	$(MAKE) -j2 lint pytest ONLY="not server and not slow" TYPED="$(UNCOMMITTED)"

pytest: .venv/test-tools
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder --durations 15 -m "$(ONLY)"

lint: layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(if $(strip $(TYPED)),$(BIN)/pyright $(TYPED))

# import-linter reads the four folders only below a namespace package, which an empty folder makes.
layers: .venv/test-tools
	mkdir -p build/layers/obligor
	PYTHONPATH=build/layers $(BIN)/lint-imports --no-cache

docs: .venv/docs-tools
	$(BIN)/python docs/generate.py
	RUN_NOTEBOOK=true $(BIN)/python -m mkdocs build --config-file docs/site/mkdocs.yml

bench: .venv/peers
	$(BIN)/python -m benchmarks $(CASES)

constraints: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --universal --no-header --no-annotate --python-version 3.11 \
		--extra test --extra bench pyproject.toml -o constraints.txt

# The demos on the oldest version of each library that pyproject.toml allows.
lowest: $(BIN)/uv
	rm -rf build/lowest
	$(BIN)/uv venv --quiet --python $(BIN)/python build/lowest/venv
	$(BIN)/uv pip install --quiet --python build/lowest/venv/bin/python --resolution lowest-direct \
		-r pyproject.toml -e .
	for demo in $(DEMOS); do \
		build/lowest/venv/bin/obligor demo $$demo --workspace build/lowest/workspace || exit 1; \
	done

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "obligor needs Python 3.11 to 3.14: make PYTHON=/path/to/python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv

.venv/product: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) -e .
	@touch $@

.venv/test-tools: .venv/product
	$(INSTALL) -e '.[test]'
	@touch $@

.venv/docs-tools: .venv/product
	$(INSTALL) -e '.[docs]'
	@touch $@

.venv/peers: .venv/product
	$(INSTALL) -e '.[bench]'
	@# It asks for an older pandas, which the function that is timed does not use.
	$(INSTALL) --no-deps creditriskengine==0.31.0
	@touch $@
