PYTHON ?= python3
BIN := .venv/bin
# Only the modules that are used get compiled, when they first are, and are then kept.
INSTALL := $(BIN)/pip install --quiet --no-compile --editable
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test lint bench trial histories mutants pin in-full browser cluster oldest fuzz sample clean

run: .venv/product  ## Process the simulated sample into sample_data/out
	$(BIN)/ifms-range process sample_data/options.yaml

test: lint  ## Lint, check types and run the tests
	$(BIN)/pytest -n auto --dist worksteal

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --num-workers 2

bench: .venv/tools  ## Speed and memory, as ratios; BENCH=pass, ionex, batch or growth runs one part
	$(BIN)/python -m benchmarks $(BENCH)

trial: .venv/tools  ## The verdict and the sigmas on 2,840 simulated passes; SEED=1000 makes others
	$(BIN)/python -m tests.trial 540 200 50 $(or $(SEED),0)

histories: .venv/tools  ## 2,000 random histories of an archive, against a clean run; SEED=1 plays others
	IFMS_RANGE_HISTORIES=2000 IFMS_RANGE_SEED=$(or $(SEED),0) $(BIN)/pytest tests/store/test_random_histories.py

mutants: .venv/tools  ## 300 faults put into the source, against the tests; SEED=1 draws others
	$(INSTALL) '.[mutants]'
	$(BIN)/python -m tests.mutants 300 $(or $(SEED),0) 60

pin: .venv/tools  ## Renew tests/pinned, after a change that is meant to move results
	rm -f tests/pinned/*.txt
	IFMS_RANGE_PIN=1 $(BIN)/pytest tests/pinned

in-full: .venv/tools  ## The statistical tests on their whole samples, such as all of JPL's ranges to Mars
	IFMS_RANGE_IN_FULL=1 $(BIN)/pytest -n auto -rP tests/mission/test_jpl_ranges.py \
		tests/physics/test_forecast.py tests/physics/test_model.py

browser: .venv/tools  ## The mission's page in Chromium: the system's, or `playwright install chromium`
	$(INSTALL) '.[browser]'
	$(BIN)/pytest tests/mission/browser.py

cluster: .venv/tools  ## The manual's job array under a one-node Slurm; needs slurmctld, slurmd, munge and root
	$(BIN)/pytest -rP tests/batch/cluster.py

oldest:  ## The tests on the lowest version of each dependency that pyproject.toml allows
	$(PYTHON) -m venv --clear build/oldest
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > build/oldest/floors.txt
	build/oldest/bin/pip install --quiet --constraint build/oldest/floors.txt --editable '.[dev]'
	build/oldest/bin/pytest -n auto $(TESTS)

fuzz: .venv/tools  ## Coverage-guided fuzzing of every parser, FUZZ_SECONDS each
	$(BIN)/pip install --quiet atheris
	$(BIN)/python -m tests.fuzz $(or $(FUZZ_SECONDS),120)

sample: .venv/tools  ## Simulate sample_data again, and draw the README's plot
	rm -rf sample_data
	$(BIN)/ifms-range demo sample_data
	$(BIN)/python docs/mission_plot.py

clean:
	rm -rf .venv build dist *.egg-info sample_data/out

.venv/product: pyproject.toml
	$(PYTHON) -m venv .venv
	$(INSTALL) .
	touch $@

.venv/tools: .venv/product
	$(INSTALL) '.[dev]'
	touch $@
