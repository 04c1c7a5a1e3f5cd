PYTHON ?= python3

.PHONY: demo test benchmark clean

demo: .venv-demo/installed
	mkdir -p out
	.venv-demo/bin/pilotbeam design examples/link.toml -o out/beams.npz --plot out/beams.png

test: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/pytest -n 2

benchmark: .venv/installed
	for script in benchmarks/bench_*.py; do .venv/bin/python $$script || exit 1; done

clean:
	rm -rf .venv .venv-demo out

.venv-demo/installed: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip install --quiet --editable .
	touch $@

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --editable ".[dev]"
	touch $@
