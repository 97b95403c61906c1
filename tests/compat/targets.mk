# The public surfaces against their baselines, the first release's programs against today's
# library, and the release build.

COMPAT_TOOLS = build/compat/python
COMPAT_ENV = PYTHON='$(abspath $(PY_BIN))/python' PYTHONPATH='$(abspath $(COMPAT_TOOLS))' CC='$(CC)' TSC='$(abspath $(NODE_BIN))/tsc'
PY_FOLDERS += tests/compat
NODE_FOLDERS += tests/compat

.PHONY: released-programs test-compat record-compat release release-amd64 release-arm64

$(COMPAT_TOOLS)/installed: tests/compat/requirements.txt $(PY_BUILD)/installed
	$(PY_INSTALL) --upgrade --target $(@D) -r $<
	touch $@

released-programs: interop
	CC='$(CC)' tests/compat/released/build.sh

test-compat: released-programs $(COMPAT_TOOLS)/installed
	$(CXX) -std=c++17 -fsyntax-only -Iinclude tests/compat/cpp/surface.cpp
	$(COMPAT_ENV) $(GO) test -count=1 ./tests/compat
	$(GO) test -count=1 ./tests/compat/released
	$(COMPAT_ENV) $(GO) run ./tests/compat

# Records additions and widened inputs. FORCE=1 also records removals and changes, which break users.
record-compat: released-programs $(COMPAT_TOOLS)/installed
	$(if $(filter 1,$(FORCE)),,$(GO) test -count=1 -run TypeChecks ./tests/compat/released)
	$(COMPAT_ENV) $(GO) run ./tests/compat -record $(if $(filter 1,$(FORCE)),-force)

RELEASE_CC_amd64 = x86_64-linux-gnu-gcc
RELEASE_CC_arm64 = aarch64-linux-gnu-gcc
RELEASE_PACKAGES_amd64 = gcc-x86-64-linux-gnu libc6-dev-amd64-cross
RELEASE_PACKAGES_arm64 = gcc-aarch64-linux-gnu libc6-dev-arm64-cross
RELEASE_MACHINE_amd64 = X86-64
RELEASE_MACHINE_arm64 = AArch64

release: release-amd64 release-arm64

release-amd64 release-arm64: release-%:
	@$(call need,$(RELEASE_CC_$*),$(RELEASE_PACKAGES_$*))
	rm -rf build/release/linux-$*
	GOOS=linux GOARCH=$* CC=$(RELEASE_CC_$*) scripts/build-library.sh build/release/linux-$*/lib
	GOOS=linux GOARCH=$* CGO_ENABLED=0 $(GO) build -trimpath -o build/release/linux-$*/bin/ ./cmd/...
	install -D -m 644 -t build/release/linux-$*/include include/alknet.h include/alknet.hpp
	for file in build/release/linux-$*/lib/* build/release/linux-$*/bin/*; do \
		LC_ALL=C readelf -h $$file | grep -q 'Machine:.*$(RELEASE_MACHINE_$*)' \
			|| { echo "$$file is not for $*" >&2; exit 1; }; \
	done
