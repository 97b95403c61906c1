#!/bin/sh
# Builds DIRECTORY/libalknet.so and its SONAME link. The Makefile and CMake both call this.
# PACKAGE is the folder of a main package of your own, in any module, to build in place of capi/.
set -eu

out=$(mkdir -p "${1:?usage: build-library.sh DIRECTORY [PACKAGE]}" && cd "$1" && pwd)
root=$(cd "$(dirname "$0")/.." && pwd)
cd "${2:-$root/capi}"
soname=libalknet.so.1

# Go's cache sees only the files of a package's own folder, so the digest of
# the ones outside it goes into flags that it does see: the compiler's and the linker's.
digest=$(cat "$root/include/alknet.h" "$root/capi/exports.map" | cksum | cut -d' ' -f1)
export CGO_ENABLED=1
export CGO_CPPFLAGS="${CGO_CPPFLAGS:-} -DALKNET_HEADER_DIGEST=$digest -DALKNET_OVERLAY"

# Preemption by signal could end a wait of the host's with EINTR.
defaults="-X runtime.godebugDefault=asyncpreemptoff=1"

work=$(mktemp -d "$out/.library.XXXXXX")
trap 'rm -rf "$work"' EXIT

go=${GO:-go}
goroot=$("$go" env GOROOT)
# Go refuses to overlay a toolchain that it has downloaded, unless that is reached by another path.
case $goroot in "$("$go" env GOMODCACHE)"/*)
    ln -s "$goroot" "$work/goroot"
    goroot=$work/goroot go=$work/goroot/bin/go
    export GOROOT="$goroot" GOTOOLCHAIN=local
    ;;
esac

# The overlay leaves signals to the host, and tells us of every socket.
GOOS=$("$go" env GOHOSTOS) GOARCH=$("$go" env GOHOSTARCH) CGO_ENABLED=0 GOWORK=off GOFLAGS=-buildvcs=false \
    "$go" -C "$root" run ./capi/overlay "$goroot" "$("$go" env GOOS)" "$work"

# Go does not link again if the output's build ID is current. That ID leaves out
# the contents of C libraries, which another package or CGO_LDFLAGS may bring in.
if [ -f "$out/$soname" ] && [ -z "${2:-}${CGO_LDFLAGS:-}" ]; then
    cp "$out/$soname" "$work/$soname"
fi

"$go" build -trimpath -buildmode=c-shared -overlay "$work/overlay.json" -o "$work/$soname" \
    -ldflags "$defaults -X alknet.digest=$digest -extldflags \"-Wl,-soname,$soname '-Wl,--version-script=$root/capi/exports.map'\"" .

# A rename leaves running programs their old file. cgo's own header is not the contract, and is dropped.
mv "$work/$soname" "$out/$soname"
ln -sf "$soname" "$out/libalknet.so"
