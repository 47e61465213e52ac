# Each target first brings one virtualenv, outside the checkout, up to date.
PYTHON ?= python3
VENV ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/glycostream/venv
ARGS ?=

INSTALL = "$(PYTHON)" scripts/prepare_venv.py "$(VENV)"
BIN = "$(VENV)/bin"

.PHONY: help demo test faults lint bench
.NOTPARALLEL:

help:
	@echo "make demo     a simulated ward through the live stack"
	@echo "make test     the tests"
	@echo "make faults   crashes and outages, on Apache Kafka"
	@echo "make lint     ruff, mypy and import-linter"
	@echo "make bench    the throughput benchmark"
	@echo "ARGS=... passes options on. VENV=... moves the virtualenv from $(VENV)"

demo:
	@$(INSTALL) local
	@exec $(BIN)/glycostream demo $(ARGS)

test:
	@$(INSTALL) dev
	$(BIN)/python -m pytest $(ARGS)

faults:
	@$(INSTALL) dev
	$(BIN)/python -m tests.faults $(ARGS)

lint:
	@$(INSTALL) dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench:
	@$(INSTALL) bench
	$(BIN)/glycostream bench $(ARGS)
