#!/bin/sh
# Runs SERVER and CLIENT as two processes. The server ends with its input, and so with this script.
set -eu
server=${1:?usage: demo.sh SERVER CLIENT} client=$2

pipes=$(mktemp -d)
trap 'rm -rf "$pipes"' EXIT
mkfifo "$pipes/in" "$pipes/out"
"$server" <"$pipes/in" >"$pipes/out" &
exec 3>"$pipes/in" 4<"$pipes/out"

read -r url <&4
echo "server: listening at $url"
"$client" "$url" 3>&- 4<&-
read -r stopped <&4
echo "$stopped"
exec 3>&-
wait $!
[ "$stopped" = "server: clock/ticks stopped: ABORTED" ]
