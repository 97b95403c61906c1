# The protoc plugin and its runtimes.

GO ?= go
ADAPTOR_PLUGIN = ./cmd/protoc-gen-rpc-cgo-adaptor
BUF_VERSION = 1.75.0
BUF_HOME = build/tools/buf-$(BUF_VERSION)
BUF = $(BUF_HOME)/node_modules/.bin/buf

.PHONY: adaptor test-adaptor test-adaptor-plugin test-adaptor-example test-adaptor-peers test-peers adaptor-protoc

test-slow: test-adaptor-plugin test-adaptor-example
test-peers: test-adaptor-peers
PY_FOLDERS += examples/adaptor/python
NODE_FOLDERS += examples/adaptor/node

adaptor:
	$(GO) build -trimpath -o build/protoc-gen-rpc-cgo-adaptor $(ADAPTOR_PLUGIN)

test-adaptor:
	$(GO) test -race -timeout 10m ./adaptor/...

# Generates code for many kinds of service, and compiles and runs it.
test-adaptor-plugin:
	$(GO) test -race -timeout 10m $(ADAPTOR_PLUGIN)/...

# Builds libraries that include the example's service, and calls them from C, Python and Node.
test-adaptor-example: python node
	CFLAGS='$(C_STRICT) $(CFLAGS)' $(GO) test -count=1 -timeout 10m ./examples/adaptor

# Runs the plugin under the real protoc and buf.
test-adaptor-peers: adaptor-protoc $(BUF)
	PATH='$(abspath $(dir $(BUF)))':"$$PATH" \
		$(GO) test -race -count=1 -timeout 10m -tags peers -run 'TestProtoc|TestBuf' $(ADAPTOR_PLUGIN)

# Debian keeps protoc's well-known imports in libprotobuf-dev.
adaptor-protoc:
	@command -v protoc >/dev/null \
		|| { apt-get update -qq && apt-get install -y -qq protobuf-compiler libprotobuf-dev; } \
		|| { echo 'protoc is missing: install it (on Debian, protobuf-compiler and libprotobuf-dev)' >&2; exit 1; }

# Buf's own npm package has it built, which saves minutes.
$(BUF):
	npm install --prefix $(BUF_HOME) --no-audit --no-fund --loglevel=error @bufbuild/buf@$(BUF_VERSION)
