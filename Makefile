define HELP
make [all]     build the extension; `make build` is the same
make install   build it and install it into a server           DESTDIR
make uninstall remove it from that server                      DESTDIR
make installcheck
               test it in the running server of PGHOST         ONLY
make demo      show it at work on a throwaway server           FILE COLUMN ENCODING
make test      test-crates, test-regress and test-python       OLD_PG_CONFIG; for one of them, ONLY
make test-all  also the slow tests, on every PostgreSQL        OLD_PG_CONFIG
               or only on that of PG_CONFIG
make test-queries
               compare random queries' results with stock's    DURATION SEED
make lint      rustfmt, clippy, rustdoc, shellcheck, ruff and mypy
make fuzz      run each fuzz target                            ONLY DURATION
make bench     query times, accuracy, size, drift and safety   FILE COLUMN ENCODING PARTS ROWS
                                                               PATTERNS REPEATS DURATION OUT
make job       the Join Order Benchmark                        IMDB QUERIES SCALE ONLY REPEATS
                                                               TIMEOUT SETTINGS OUT
make package   a .deb and a tarball                            OUT
make dist      a source archive for PGXN                       OUT
make setup     only install what building and testing need
make clean     remove all that was built or downloaded here

PG_CONFIG chooses the PostgreSQL. Each target first installs what it needs and the machine lacks.
With AUTO_INSTALL=no it installs nothing, and names what is missing.
endef
export HELP

# A user's values reach the scripts through the environment, so that neither make nor the shell
# reads anything into them. $(call options,FILE OUT) passes on those that are set.
VARIABLES := PG_CONFIG OLD_PG_CONFIG DESTDIR FILE ENCODING ONLY DURATION PARTS ROWS PATTERNS \
             REPEATS OUT IMDB QUERIES SCALE TIMEOUT SETTINGS COLUMN SEED AUTO_INSTALL
$(foreach name,$(VARIABLES),$(eval override $(name) := $$(value $(name))))
export $(VARIABLES)
lower = $(shell echo $(1) | tr A-Z a-z)
options = $(foreach name,$(1),$(if $($(name)),--$(call lower,$(name))="$$$(name)"))

# Under sudo, cached bytecode would be left in the checkout as root's.
export PYTHONDONTWRITEBYTECODE := 1
GET_PYTHON := sh scripts/setup/python.sh
SETUP := $(GET_PYTHON) && python3 -m scripts.setup
PYTHON := .venv/bin/python

.PHONY: all build install uninstall installcheck demo test test-crates test-regress test-python \
        test-all test-queries lint fuzz bench job package dist setup clean help
.NOTPARALLEL:
.SILENT:

all: build

build:
	$(SETUP) build
	python3 -m scripts.build

# After `make`, this needs no Rust, which root often lacks.
install:
	$(GET_PYTHON)
	python3 -m scripts.build --check || { $(SETUP) build && python3 -m scripts.build; }
	python3 -m scripts.install $(call options,DESTDIR)

uninstall:
	$(GET_PYTHON)
	python3 -m scripts.install --remove $(call options,DESTDIR)

installcheck:
	$(GET_PYTHON)
	python3 -m scripts.check installed $(call options,ONLY)

demo:
	$(SETUP) build $(if $(FILE),,index)
	python3 -m scripts.demo $(call options,FILE COLUMN ENCODING)

test: test-crates test-regress test-python

test-crates test-regress: setup
	$(PYTHON) -m scripts.check $(@:test-%=%) $(call options,ONLY)

test-python: setup
	$(PYTHON) -m scripts.check pytest $(call options,ONLY)

test-all: setup
	$(PYTHON) -m scripts.check all

test-queries: setup
	$(PYTHON) -m scripts.differential $(call options,DURATION SEED)

lint:
	$(SETUP) lint
	$(PYTHON) -m scripts.check lint

fuzz:
	$(SETUP) fuzz
	python3 -m scripts.check fuzz $(call options,ONLY DURATION)

bench:
	$(SETUP) build python $(if $(FILE),,index)
	$(PYTHON) -m benchmarks $(call options,FILE COLUMN ENCODING PARTS ROWS PATTERNS REPEATS DURATION OUT)

job:
	$(SETUP) build python
	$(PYTHON) -m benchmarks.job $(call options,IMDB QUERIES SCALE ONLY REPEATS TIMEOUT SETTINGS OUT)

package:
	$(SETUP) package
	python3 -m scripts.package $(call options,OUT)

dist:
	$(GET_PYTHON)
	python3 -m scripts.package --source $(call options,OUT)

setup:
	$(SETUP) test

clean:
	rm -rf target fuzz/target .venv .mypy_cache .pytest_cache .ruff_cache

help:
	echo "$$HELP"
