# The soak test. SOAK_TIME is a Go duration.

SOAK_TIME ?= 5m

.PHONY: soak test-soak

test: test-soak

soak: export PATH := $(PATH):/usr/sbin:/sbin
soak: interop
	@$(call need,ip,iproute2)
	$(GO) build -trimpath -o build/soak ./tests/soak
	build/soak -time $(SOAK_TIME)

# Shows that the soak's own checks can fail.
test-soak:
	$(GO) test ./tests/soak
