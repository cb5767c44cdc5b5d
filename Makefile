# Override with `make PYTHON=...`.
PYTHON ?= python$(shell cat .python-version)
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install --prefer-binary
PYTEST = $(BIN)/python -m pytest -n auto --dist loadfile

# Slowest first, so that no core is left with a long figure at the end.
ATLAS = $(foreach paper,intraguild two_predator tritrophic bitrophic loops,\
	$(basename $(notdir $(wildcard sweeps/$(paper)*.toml))))
CORES ?= $(shell getconf _NPROCESSORS_ONLN)

.PHONY: map atlas $(ATLAS) showpiece test test-slow test-exhaustive test-gpu lint docs pictures bench

map: $(VENV)/.core
	$(BIN)/jaxid run sweeps/quickstart.toml

# A figure to each core, since compiling and tracing curves use only one.
atlas: $(VENV)/.core
	$(MAKE) --keep-going --jobs=$(CORES) $(ATLAS)

$(ATLAS): $(VENV)/.core
	$(BIN)/jaxid run sweeps/$@.toml -o figures $(if $(shell grep ^analysis sweeps/$@.toml),,--set threads=1)

showpiece: $(VENV)/.core
	$(BIN)/jaxid run $(foreach name,rossler henon blood_cells magnets showpiece,sweeps/$(name).toml) -o figures
	$(BIN)/python -c "import jaxid, xarray; jaxid.plot(xarray.load_dataset('figures/rossler.panels/a.nc'), \
		'exponent', size=130, title='The same shrimps, by their exponents').savefig('figures/rossler-exponent.png')"

test: $(VENV)/.dev
	$(PYTEST) -m "not slow and not exhaustive" $(TESTS)

test-slow: $(VENV)/.dev
	$(PYTEST) -m "slow and not exhaustive" $(TESTS)

test-exhaustive: $(VENV)/.dev
	$(PYTEST) -m exhaustive $(TESTS)

test-gpu: $(VENV)/.dev
	$(BIN)/python -m pytest -m gpu -rs

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Every warning is an error, so a broken link, anchor or picture stops the build.
docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/site
	@echo "Open build/site/index.html"

# The pictures that follow the manual's code blocks. PAGES="recipes plots" draws only those pages'.
pictures: $(VENV)/.dev
	$(BIN)/python scripts/draw-pictures $(PAGES)

bench: $(VENV)/.bench $(VENV)/.peers
	$(BIN)/python -m benchmarks --write $(BENCH)

$(VENV)/pyvenv.cfg:
	@"$(PYTHON)" --version || { echo "Install $(PYTHON), or name another with PYTHON=..." >&2; exit 1; }
	"$(PYTHON)" -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.core: pyproject.toml | $(VENV)/pyvenv.cfg
	$(INSTALL) --quiet --editable .
	touch $@

$(VENV)/.peers: pyproject.toml | $(VENV)/pyvenv.cfg
	"$(PYTHON)" -m venv $(VENV)/peers
	$(VENV)/peers/bin/python -m pip install --prefer-binary --quiet --group peers
	touch $@

$(VENV)/.dev $(VENV)/.docs $(VENV)/.bench $(VENV)/.xppaut: $(VENV)/.%: pyproject.toml | $(VENV)/pyvenv.cfg
	$(INSTALL) --quiet --editable ".[$*]"
	touch $@ $(VENV)/.core
