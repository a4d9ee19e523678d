# Every target sets up what it needs, in .venv or under build/.
#   make test TESTS="tests/simulate -x"    passes arguments to pytest
#   make test-long MODELS=500 SEED=7000    sets how many models are drawn, and the first seed
#   make test PYTHON=python3.13            chooses the interpreter of a new .venv

PYTHON ?= python3
TESTS ?=
MODELS ?= 5000
SEED ?= 0

VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
PY := "$(BIN)/python"
PIP := $(PY) -m pip install --quiet
PYTEST := -m pytest -q -n auto --dist loadfile $(TESTS)
CORE := $(wildcard pyide/_core/*.pyx pyide/_core/*.pxd)
TREE := README.md benchmarks docs examples pyide pyproject.toml setup.py tests

.PHONY: demo test test-long lint bench dist test-wheel test-oldest test-mpi sanitize clean
.NOTPARALLEL:

demo: $(VENV)/.core
	$(PY) examples/influenza.py

test: $(VENV)/.core $(VENV)/.group-test
	$(PY) $(PYTEST)

test-long: $(VENV)/.core
	PYTHONPATH=tests $(PY) -m properties.search --models $(MODELS) --seed $(SEED)

lint: $(VENV)/.installed $(VENV)/.group-lint
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint $(CORE)
	$(PY) -m mypy

bench: $(VENV)/.core $(VENV)/.group-bench
	@if command -v apt-get >/dev/null && [ "$$(id -u)" = 0 ] \
	    && ! dpkg -s r-cran-desolve gfortran >/dev/null 2>&1; then \
	    apt-get update -qq && DEBIAN_FRONTEND=noninteractive \
	        apt-get install -qq -y --no-install-recommends r-cran-desolve gfortran \
	    || echo "Could not install deSolve; going on without it."; \
	fi
	$(PY) benchmarks/peers.py

# The sdist, then a wheel built from the sdist and tagged for manylinux, both in dist/.
dist: $(VENV)/.group-dist
	rm -rf build/dist dist *.egg-info
	$(PY) -m build --outdir build/dist
	PATH="$(BIN):$$PATH" auditwheel repair --wheel-dir dist build/dist/*.whl
	mv build/dist/*.tar.gz dist/

test-wheel: dist
	bash .ci/try-wheel $(PY) dist/*.whl

# Builds and tests with every dependency at the lower bound that pyproject.toml gives it.
test-oldest: $(VENV)/.created
	$(call copy_tree,build/oldest)
	$(PY) -m venv build/oldest/.venv
	$(PY) .ci/oldest.py > build/oldest/pins.txt
	cd build/oldest && .venv/bin/python -m pip install --quiet "pip>=25.1" \
	    && .venv/bin/python -m pip install --quiet --group test --requirement pins.txt \
	    && .venv/bin/python -m pip install --quiet --no-build-isolation --no-deps --editable . \
	    && .venv/bin/python $(PYTEST)

test-mpi: $(VENV)/.core $(VENV)/.group-mpi
	"$(BIN)/mpiexec" -localhost 127.0.0.1 -hosts 127.0.0.1 -n 2 \
	    $(PY) -m mpi4py.futures examples/sweep_mpi.py

# The tests under AddressSanitizer and UBSan. It needs GCC on Linux.
sanitize: $(VENV)/.installed $(VENV)/.group-test
	$(call copy_tree,build/sanitize)
	cd build/sanitize && bash "$(CURDIR)/.ci/sanitize" $(PY) $(PYTEST)

clean:
	rm -rf $(VENV) build dist *.egg-info pyide/_core/*.so

# A copy without the built core. It keeps its own build/, and the files keep their times.
define copy_tree
	mkdir -p $1 && cd $1 && rm -rf $(TREE)
	tar -cf - --exclude='*.so' --exclude=__pycache__ $(TREE) | tar -xf - -C $1
endef

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
	"pyide needs Python 3.11 or later; name one with PYTHON=")'
	$(PYTHON) -m venv $(VENV)
	$(PIP) "pip>=25.1"
	@touch $@

$(VENV)/.group-%: pyproject.toml $(VENV)/.created
	$(PIP) --group $*
	@touch $@

$(VENV)/.installed: pyproject.toml setup.py $(VENV)/.group-build
	@echo "Compiling the core, which takes a few minutes."
	$(PIP) --no-build-isolation --editable ".[plot]"
	@touch $@ $(VENV)/.core

$(VENV)/.core: $(CORE) $(VENV)/.installed
	@[ -e $@ ] && [ -z "$$(find $(CORE) -newer $@)" ] || $(PY) setup.py --quiet build_ext --inplace
	@touch $@
