#!/bin/sh
# Installs, moves the prefix, and checks it as a user outside the checkout would.
set -eux
build=$1 libdir=$2
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp -R "$(dirname "$0")/consumer" "$work"
cd "$work"
cmake --install "$build" --prefix "$work/first"
mv first prefix
lib=$work/prefix/$libdir

cmake -S consumer -B built -DCMAKE_PREFIX_PATH="$work/prefix"
cmake --build built
version=$(built/consumer)

export PKG_CONFIG_PATH="$lib/pkgconfig"
cc -std=c99 -Wall -Wextra -Wpedantic -Werror consumer/main.c -o by-pkg-config $(pkg-config --cflags --libs alknet)
test "$(LD_LIBRARY_PATH=$lib ./by-pkg-config)" = "$version"
test "$(pkg-config --modversion alknet)" = "$version"
test "$(prefix/bin/alknet --version)" = "alknet version $version"

# The header is the contract: the library exports its functions, and nothing else.
c++ -std=c++11 -Wall -Wextra -Wpedantic -Werror -fsyntax-only -x c++ prefix/include/alknet.h
cc -E -P prefix/include/alknet.h | grep -o 'alknet_[a-z_]*(' | tr -d '(' | grep -vx alknet_text | sort -u >declared
nm -D --defined-only "$lib/libalknet.so" | awk '{print $3}' | sort >exported
diff declared exported
readelf -d "$lib/libalknet.so" | grep -q 'SONAME.*\[libalknet.so.1\]'
