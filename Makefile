PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
READY := .venv/.installed
HYMP := $(BIN)/hymp
PAPER := $(filter-out quick smoke,$(basename $(notdir $(wildcard configs/*.yaml))))

.PHONY: run test lint bench paper $(PAPER)
.NOTPARALLEL:

run: $(READY)
	$(HYMP) run configs/quick.yaml
	$(HYMP) plot results/run.h5

test: $(READY)-dev
	$(BIN)/pytest

lint: $(READY)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(READY)
	$(BIN)/python -m turbohymp_cli.bench

# Stored trials are kept, so this carries on where it was stopped. After a change to the code,
# `make paper FLAGS=--overwrite` starts afresh.
paper: $(PAPER)
	$(HYMP) plot results/vs_power.h5 --kind tradeoff --where P=5 --where P=10 --where P=15 -o docs/figures/tradeoff.png
	$(HYMP) export results/convergence.h5 --table iterations -o results/convergence_iterations.csv
	$(HYMP) export results/tracking.h5 --table frames -o results/tracking_frames.csv

$(PAPER): $(READY)
	$(HYMP) run configs/$@.yaml $(FLAGS)
	$(HYMP) export results/$@.h5 -o results/$@.csv
	$(HYMP) plot results/$@.h5 -o docs/figures/$@.png

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

$(READY)-dev: $(READY)
	$(BIN)/pip install --quiet --editable '.[dev,cluster]'
	touch $@
