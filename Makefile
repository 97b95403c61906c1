# Everything is built under build/. Go and CMake decide what is out of date.

GO ?= go
CFLAGS ?= -O2 -g
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)
export GO

C_STRICT = -std=c11 -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Werror
# For programs one folder below build/.
C_PROGRAM = $(CC) $(C_STRICT) $(CFLAGS) -Iinclude -pthread
C_LINK = -Lbuild -lalknet '-Wl,-rpath,$$ORIGIN/..'

GOLANGCI_LINT_VERSION = v2.15.0
GOLANGCI_LINT = build/tools/$(GOLANGCI_LINT_VERSION)/golangci-lint

.PHONY: all library command test test-go test-packages lint lint-go lint-c bench bench-build clean

all: library command

library:
	scripts/build-library.sh build

command:
	$(GO) build -trimpath -o build/alknet ./cmd/alknet

-include tests/c/targets.mk tests/interop/targets.mk bindings/python/targets.mk bindings/node/targets.mk

test: test-go test-c test-python test-node test-interop

test-go:
	$(GO) test -race -timeout 10m ./core/... ./internal/... ./cmd/...

# Installs each package the ways that a user would, which takes minutes.
test-packages: test-python-package test-node-package

lint: lint-go lint-c lint-python lint-node

$(GOLANGCI_LINT):
	GOBIN='$(CURDIR)/$(@D)' $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)

lint-go: $(GOLANGCI_LINT)
	$(GOLANGCI_LINT) run ./...
	cd bench && ../$(GOLANGCI_LINT) run ./...

# cgo compiles the library's own C without these warnings. All other C is built with them.
lint-c:
	mkdir -p build/lint
	cd capi && $(GO) tool cgo -objdir ../build/lint -- -I../include *.go
	$(CC) $(C_STRICT) -fsyntax-only -Iinclude -Icapi -isystem build/lint capi/*.c

bench-build: library bench-python bench-node
	mkdir -p build/bench
	$(GO) -C bench build -o ../build/bench/ . ./gopeer
	$(C_PROGRAM) bench/c/peer.c -o build/bench/cpeer $(C_LINK)

bench: bench-build
	build/bench/bench $(BENCH_FLAGS)

clean:
	rm -rf build
