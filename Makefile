# `make run` and `make test` need Python 3.11 or later; they keep their tools in .venv.
PYTHON ?= python3
BIN := .venv/bin

SOURCE := $(shell find node_agent channel_broker orchestrator -type f ! -name '*.pyc')

.PHONY: run fast test test-all bench
.PRECIOUS: %/bin/pip

run: $(BIN)/gt-tsch
	@$(BIN)/gt-tsch run paper

# The same run on the compiled build, which needs a C compiler and stays in .venv-fast.
fast: .venv-fast/bin/gt-tsch
	@.venv-fast/bin/gt-tsch run paper

# One Python and no compiler. A test that needs a missing tool is skipped, even where CI is set.
test: $(BIN)/tox
	CI= $(BIN)/tox run -e py,wire

# The whole matrix, which needs a C compiler. Outside CI, a missing Python or tool is skipped.
# Two at a time, since the compiler and mypy each keep only one core busy.
test-all: $(BIN)/tox
	$(BIN)/tox run-parallel --parallel 2 --parallel-no-spinner \
		--skip-missing-interpreters $(if $(CI),false,true)

bench: $(BIN)/tox
	$(BIN)/tox run -e bench

%/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"gt-tsch needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $*

$(BIN)/gt-tsch: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv-fast/bin/gt-tsch: pyproject.toml hatch_build.py $(SOURCE) | .venv-fast/bin/pip
	@echo "Compiling gt-tsch, which takes a few minutes."
	GT_TSCH_COMPILE=1 .venv-fast/bin/pip install --quiet .
	@touch $@

$(BIN)/tox: | $(BIN)/pip
	$(BIN)/pip install --quiet 'tox>=4.21' 'tox-uv>=1.16'
