# Everything is built under build/. Go and CMake decide what is out of date.

GO ?= go
CFLAGS ?= -O2 -g
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)
export GO

C_STRICT = -std=c11 -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Werror
# For programs one folder below build/.
C_PROGRAM = $(CC) $(C_STRICT) $(CFLAGS) -Iinclude -pthread
C_LINK = -Lbuild -lalknet '-Wl,-rpath,$$ORIGIN/..'

.PHONY: all library command demo interop test test-go test-c test-interop bench lint clean

all: library command

library:
	scripts/build-library.sh build

command:
	$(GO) build -trimpath -o build/alknet ./cmd/alknet

# tests/ and examples/ add their own targets.
-include tests/c/targets.mk tests/interop/targets.mk bindings/python/targets.mk bindings/node/targets.mk

test: test-go test-c test-interop

test-go:
	$(GO) test -race -timeout 10m $$($(GO) list ./... | grep -v /tests/)

bench: library
	mkdir -p build/bench
	$(GO) -C bench build -o ../build/bench/ . ./gopeer
	$(C_PROGRAM) bench/c/peer.c -o build/bench/cpeer $(C_LINK)
	build/bench/bench $(BENCH_FLAGS)

clean:
	rm -rf build
