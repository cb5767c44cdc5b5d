# The newest Python that runs, since the faster JAX needs 3.12. Override with `make PYTHON=...`.
PYTHON ?= $(shell sh scripts/newest-python)
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: map test lint bench

map: $(VENV)/.core
	$(BIN)/jaxid run sweeps/quickstart.toml

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n auto --dist loadfile $(TESTS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks --write $(BENCH)

$(VENV)/pyvenv.cfg:
	@python="$(PYTHON)"; test -n "$$python" || { echo "jaxid needs Python 3.11 or newer." >&2; exit 1; }; \
	echo "Creating $(VENV) with $$("$$python" --version)"; "$$python" -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.core: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --prefer-binary --editable ".[$*]"
	touch $@ $(VENV)/.core
