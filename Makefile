PYTHON ?= python3

# pip would compile every module of every package. Python compiles the few that are imported, and
# must be allowed to keep them.
INSTALL = install --quiet --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint pytest lowest benchmark clean

demo: .venv-demo/installed
	mkdir -p out
	.venv-demo/bin/pilotbeam design examples/link.toml -o out/beams.npz --plot out/beams.png

test: .venv/installed
	$(MAKE) --no-print-directory --jobs 2 lint pytest

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

# A worker takes over the other's tests when it runs out. Each has one core, so BLAS gets one thread.
pytest: .venv/installed
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 .venv/bin/pytest -n 2 --dist worksteal

# The commands, on the lowest version of each dependency that pyproject.toml allows.
lowest: .venv-lowest/installed
	.venv-lowest/bin/pytest -W ignore::DeprecationWarning tests/test_commands.py tests/test_sweep*.py

benchmark: .venv/installed
	for script in benchmarks/bench_*.py; do .venv/bin/python $$script || exit 1; done

clean:
	rm -rf .venv .venv-demo .venv-lowest out

.venv-demo/installed: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip $(INSTALL) --editable .
	touch $@

# uv installs these many times faster, but does not read pip's settings for mirrors and proxies.
.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip $(INSTALL) uv && .venv/bin/uv pip install --quiet --python .venv --editable ".[dev]" \
	    || .venv/bin/pip $(INSTALL) --editable ".[dev]"
	touch $@

.venv-lowest/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python -c 'import tomllib; \
	    project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
	    needs = project["dependencies"] + project["optional-dependencies"]["dask"]; \
	    print("\n".join(needs).replace(">=", "=="))' > .venv-lowest/pins.txt
	.venv-lowest/bin/pip $(INSTALL) --requirement .venv-lowest/pins.txt --editable . pytest
	touch $@
