# `make run` and `make test` need only Python 3.11 or later; they keep their tools in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test bench

run: $(BIN)/gt-tsch
	@$(BIN)/gt-tsch run paper

# Outside CI, tox skips a Python that is missing and says so.
test: $(BIN)/tox
	$(BIN)/tox run --skip-missing-interpreters $(if $(CI),false,true)

bench: $(BIN)/tox
	$(BIN)/tox run -e bench

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"gt-tsch needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

$(BIN)/gt-tsch: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(BIN)/tox: | $(BIN)/pip
	$(BIN)/pip install --quiet 'tox>=4.21' 'tox-uv>=1.16'
