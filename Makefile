# Each target first brings one virtualenv, outside the checkout, up to constraints.txt.
PYTHON ?= python3
VENV ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/glycostream/venv
ARGS ?=
# One more than two cores, since many tests wait for a server or a real clock.
JOBS ?= 3
# Each starts a site or a cluster of its own, trains, compiles, or reads a whole data set.
LONG_TESTS = tests/deploy/test_k8s_apply.py tests/deploy/test_running.py \
	tests/docs/test_backup_page.py tests/services/cli/test_evaluate.py \
	tests/services/tools/bench/test_bench.py tests/services/train/test_train.py \
	tests/services/report/test_command.py tests/services/tools/local/test_demo.py \
	tests/streams/test_security.py tests/streams/worker/test_stand_in.py

INSTALL = "$(PYTHON)" scripts/prepare_venv.py "$(VENV)"
BIN = "$(VENV)/bin"
PYTEST = $(BIN)/python -m pytest --numprocesses=$(JOBS) --dist=loadfile

.PHONY: help demo test test-long faults cluster lint bench installs constraints
.NOTPARALLEL:

help:
	@echo "make demo        a simulated ward through the live stack"
	@echo "make test        the tests, in JOBS=$(JOBS) processes"
	@echo "make test-long   the few long tests that make test leaves out"
	@echo "make faults      crashes and outages, on Apache Kafka"
	@echo "make cluster     the time to a page while a cluster is struck; ARGS=--help"
	@echo "make lint        ruff, mypy and import-linter"
	@echo "make bench       the benchmark, with each figure beside its target"
	@echo "make installs    the last commit, installed afresh in each way and run"
	@echo "make constraints the newest allowed versions, into constraints.txt"
	@echo "make .env        new passwords for docker-compose.yml"
	@echo "ARGS=... passes options on. VENV=... moves the virtualenv from $(VENV)"

demo:
	@$(INSTALL) local
	@exec $(BIN)/glycostream demo $(ARGS)

test:
	@$(INSTALL) dev
	$(PYTEST) $(addprefix --ignore=,$(LONG_TESTS)) $(ARGS)

test-long:
	@$(INSTALL) dev
	$(PYTEST) $(LONG_TESTS) $(ARGS)

faults:
	@$(INSTALL) dev
	$(BIN)/python -m tests.faults $(ARGS)

cluster:
	@$(INSTALL) dev
	$(BIN)/python -m tests.cluster $(ARGS)

lint:
	@$(INSTALL) dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench:
	@$(INSTALL) bench
	$(BIN)/glycostream bench $(ARGS)

installs:
	"$(PYTHON)" scripts/check_installs.py $(ARGS)

constraints:
	"$(PYTHON)" scripts/renew_constraints.py $(ARGS)

.env:
	@"$(PYTHON)" scripts/new_passwords.py $@
