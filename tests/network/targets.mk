# Faults of the kernel's own network. Each test makes a network namespace for itself.

.PHONY: test-network

test-network: export PATH := $(PATH):/usr/sbin:/sbin
test-network:
	@$(call need,ip,iproute2)
	@$(call need,nft,nftables)
	$(GO) test -race -count=1 -parallel 4 -skip '^TestLoad' ./tests/network
	$(GO) test -count=1 -parallel 1 -run '^TestLoad' ./tests/network
