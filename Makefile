.DEFAULT_GOAL := help
.NOTPARALLEL:
.PHONY: help demo demo-stop install package test test-all lint bench

# Names the server to build for. Unset, it is the pg_config on PATH, or else Debian's PostgreSQL.
export PG_CONFIG

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-10s %s\n", $$1, $$2 }' Makefile

demo: ## Start a throwaway server and show the rules at work
	@bash scripts/demo start

demo-stop: ## Stop that server and remove it
	@bash scripts/demo stop

install: ## Build, and install into the server that PG_CONFIG names
	@bash scripts/install

package: ## Build a .deb in target/
	@bash scripts/package

test: ## Run the tests
	@bash scripts/test quick

test-all: ## Run the slow tests too, on PostgreSQL 15 to 18 or on TIME_PERMISSIONS_MAJORS
	@bash scripts/test all

lint: ## Check the Rust, shell and Python code
	@bash scripts/lint

bench: ## Run the benchmark on a throwaway server, with BENCH_ARGS
	@bash scripts/bench $(BENCH_ARGS)
