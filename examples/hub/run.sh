#!/usr/bin/env bash
# Runs the three from the root of the checkout. `make example-hub` builds what they need.
set -euo pipefail
WORKER_TOKEN=$(od -An -N16 -tx8 /dev/urandom | tr -d ' ')
CLIENT_TOKEN=$(od -An -N16 -tx8 /dev/urandom | tr -d ' ')
export WORKER_TOKEN CLIENT_TOKEN
started=()
trap 'kill "${started[@]}"' EXIT

exec 3< <(exec build/python/venv/bin/python examples/hub/hub.py)
started+=($!)
read -r -t 30 url <&3

exec 4< <(exec node examples/hub/worker.mjs "$url")
started+=($!)
read -r -t 30 line <&4 && echo "$line"

build/examples/hub-client "$url"
read -r -t 30 line <&4 && echo "$line"
