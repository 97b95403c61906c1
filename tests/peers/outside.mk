# alknet against other people's implementations.
#
# Beside Go, this needs Python 3.11 with venv (Debian: python3-venv), a C compiler
# (build-essential), and Rust 1.89 or later with clippy and rustfmt (rustup). It fetches the rest.

CARGO ?= cargo
AIOQUIC_VENV = build/peers/aioquic
OUTSIDE_PACKAGES = ./tests/peers/aioquic ./tests/peers/alkcall
ALKCALL_MANIFEST = --manifest-path tests/peers/alkcall/Cargo.toml
ALKCALL_FLAGS = $(ALKCALL_MANIFEST) --locked --target-dir build/peers/alkcall

.PHONY: test-outside-peers lint-outside-peers alkcall-peer

test-outside-peers: $(AIOQUIC_VENV)/installed alkcall-peer
	$(GO) build -trimpath -o build/interop/go ./tests/interop/go
	$(GO) test -tags peers -race -count=1 -timeout 5m $(OUTSIDE_PACKAGES)

$(AIOQUIC_VENV)/installed: tests/peers/aioquic/requirements.txt
	$(PYTHON) -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' || \
		{ echo 'Python 3.11 or later is needed, with venv: apt-get install python3-venv' >&2; exit 1; }
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check -r $<
	touch $@

alkcall-peer:
	@command -v $(CARGO) >/dev/null || \
		{ echo 'Rust 1.89 or later is needed: apt-get install rustup && rustup default stable' >&2; exit 1; }
	$(CARGO) build $(ALKCALL_FLAGS)

lint-outside-peers: $(PY_BUILD)/installed
	$(PY_BIN)/ruff check tests/peers/aioquic
	$(PY_BIN)/ruff format --check tests/peers/aioquic
	$(CARGO) fmt $(ALKCALL_MANIFEST) --check
	$(CARGO) clippy $(ALKCALL_FLAGS) -- -D warnings
