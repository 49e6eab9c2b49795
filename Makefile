# Building and installing need cargo and the headers of the PostgreSQL that PG_CONFIG names.
# Every other target but installcheck installs what it lacks and works on a private copy of that server.

PG_CONFIG ?= pg_config
CARGO_TARGET_DIR ?= target
SOAK_SECONDS ?= 600
FUZZ_SECONDS ?= 60
CONTRIB_TESTDB ?= contrib_regression
export PG_CONFIG CARGO_TARGET_DIR
MAKEFLAGS += --no-print-directory

VERSION := $(shell sed -n "s/^default_version = '\(.*\)'/\1/p" approx_range.control)
# Empty until PostgreSQL is installed, so a target that runs scripts/setup then calls make anew.
PG_MAJOR := $(shell $(PG_CONFIG) --version 2>/dev/null | sed 's/^PostgreSQL \([0-9]*\).*/\1/')
LIBRARY_DIR = $(DESTDIR)$(shell $(PG_CONFIG) --pkglibdir)
EXTENSION_DIR = $(DESTDIR)$(shell $(PG_CONFIG) --sharedir)/extension

CARGO = PGRX_PG_CONFIG_PATH="$$(command -v $(PG_CONFIG))" cargo
FEATURES = --no-default-features --features pg$(PG_MAJOR)
VENV = target/venv/bin
ON_STAGE = staged=$$(scripts/stage) && PG_CONFIG=$$staged
PYTEST_FILTER = $(if $(TESTS),-k "$(TESTS)")
SOAK_TESTS = tests/cluster/test_soak.py tests/cluster/test_statement_fuzzer.py tests/cluster/test_query_fuzzer.py

RUST_SOURCES := Cargo.toml Cargo.lock build.rs $(wildcard crates/*/Cargo.toml) $(shell find src crates/*/src -name '*.rs')
LIBRARY = $(CARGO_TARGET_DIR)/extension/pg$(PG_MAJOR)/approx_range.so
INSTALL_SCRIPT = $(CARGO_TARGET_DIR)/extension/approx_range--$(VERSION).sql
# The scripts that install earlier releases, and those that update them.
UPGRADE_SCRIPTS = $(wildcard sql/approx_range--*.sql)

.PHONY: all install uninstall stage clean lint lint-rust lint-scripts test test-scripts test-core \
	test-regress test-isolation test-cluster test-versions test-package soak fuzz demo psql bench package \
	dist installcheck
.NOTPARALLEL:
.DELETE_ON_ERROR:

# Build and install

all: $(LIBRARY) $(INSTALL_SCRIPT)

# A file target, so that `sudo make install` after `make` does not need cargo.
$(LIBRARY): $(RUST_SOURCES)
	@test -n "$(PG_MAJOR)" || { echo "cannot run $(PG_CONFIG): set PG_CONFIG or run scripts/setup" >&2; exit 1; }
	$(CARGO) build --release $(FEATURES)
	install -D $(CARGO_TARGET_DIR)/release/libapprox_range.so $@

$(INSTALL_SCRIPT): sql/encodings.sql sql/storage.sql sql/access_method.sql sql/range_indexes.sql sql/aggregates.sql
	@mkdir -p $(@D)
	printf '%s\n\n' '\echo Use "CREATE EXTENSION approx_range" to load this file. \quit' | cat - $^ >$@

install: all
	install -CD -m 755 -t "$(LIBRARY_DIR)" $(LIBRARY)
	install -CD -m 644 -t "$(EXTENSION_DIR)" approx_range.control $(INSTALL_SCRIPT) $(UPGRADE_SCRIPTS)

uninstall:
	rm -f "$(LIBRARY_DIR)/approx_range.so" "$(EXTENSION_DIR)/approx_range.control" \
		"$(EXTENSION_DIR)"/approx_range--*.sql

# As in PGXS, and for `pgxn check`: tests what is installed, on the running server that the PG*
# variables name. It drops and creates the database CONTRIB_TESTDB.
installcheck:
	TEST_DATABASE="$(CONTRIB_TESTDB)" scripts/test-sql regress $(TESTS)

# Prints the pg_config of a private copy of the server that has this build installed.
stage:
	@scripts/stage

clean:
	scripts/stage --remove
	rm -rf target fuzz/target

# Check

lint:
	@scripts/setup server lint python
	$(MAKE) lint-rust lint-scripts

# With the library's profile, so that pgrx's bindings and macros are made once.
lint-rust:
	cargo fmt --all --check
	$(CARGO) clippy --release --workspace --all-targets $(FEATURES) -- -D warnings
ifneq ($(wildcard fuzz/Cargo.toml),)
	cargo fmt --manifest-path fuzz/Cargo.toml --check
	cargo clippy --manifest-path fuzz/Cargo.toml --all-targets -- -D warnings
endif

lint-scripts:
	shellcheck --external-sources $$(grep -rlE '^#!/usr/bin/env bash' .ci packaging scripts)
	$(VENV)/ruff check
	$(VENV)/ruff format --check
	$(VENV)/mypy
	$(VENV)/python scripts/layers.py

test:
	@scripts/setup server lint python tools
	$(MAKE) lint test-scripts test-core test-regress test-isolation test-cluster

test-scripts:
	@scripts/setup python
	$(VENV)/pytest tests/scripts

test-core:
	cargo test -p approx_range_core

test-regress test-isolation: test-%:
	@scripts/setup server
	scripts/with-cluster scripts/test-sql $* $(TESTS)

test-cluster:
	@scripts/setup server python tools
	$(ON_STAGE) $(VENV)/pytest tests/cluster $(PYTEST_FILTER)

test-versions:
	@scripts/setup server python versions
	scripts/test-versions test-regress test-isolation test-cluster

test-package: package dist
	@scripts/setup python
	scripts/test-package $(VERSION) $(TESTS)

# Each runs for SOAK_SECONDS. TESTS=test_query_fuzzer, for example, picks one.
soak:
	@scripts/setup server python
	$(ON_STAGE) $(VENV)/pytest $(SOAK_TESTS) --capture=no --soak-seconds=$(SOAK_SECONDS) $(PYTEST_FILTER)

fuzz:
	@scripts/setup fuzz
	scripts/fuzz $(FUZZ_SECONDS)

# Try, measure and ship

demo:
	@scripts/setup server pip
	scripts/with-cluster psql -Xq -f examples/demo.sql

# An interactive session on a throwaway cluster that has the extension and the flights.
psql:
	@scripts/setup server pip
	scripts/with-cluster sh -c 'psql -Xq -c "CREATE EXTENSION approx_range" -f examples/flights.sql && psql'

bench:
	@scripts/setup server python peers
	$(ON_STAGE) $(VENV)/python -m bench $(if $(ROWS),--rows $(ROWS)) $(if $(ONLY),--only $(ONLY)) \
		$(if $(LIVE_SECONDS),--live-seconds $(LIVE_SECONDS))

package:
	@scripts/setup server package
	scripts/package $(VERSION)

dist:
	@scripts/setup pgxn
	scripts/dist $(VERSION)
