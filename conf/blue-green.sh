#!/bin/bash
# Switches an upstream of blue-green.toml to a new set of backends, or leaves it as it was if one is unhealthy.
# To roll back, run it again with the old set.
set -euo pipefail

if (($# < 3)); then
    echo "usage: [TIMEOUT=1m] $0 CONFIG UPSTREAM HOST:PORT..." >&2
    exit 2
fi
config=$1 upstream=$2
shift 2
new=("${@/#/$upstream@}")

listing=$(evenkeel -c "$config" status "$upstream")
mapfile -t old < <(grep -oE '^\S+@\S+' <<<"$listing")
for id in "${new[@]}"; do
    if [[ " ${old[*]} " == *" $id "* ]]; then
        echo "$id is in the live set already" >&2
        exit 2
    fi
done

# As backups, the new set is probed but gets no traffic.
if ! evenkeel -c "$config" add --backup --wait --timeout "${TIMEOUT:-1m}" "${new[@]}"; then
    for id in "${new[@]}"; do evenkeel -c "$config" remove "$id" || true; done
    exit 1
fi
# Adding them again makes them primaries, which needs no second report.
evenkeel -c "$config" add "${new[@]}" 2>&1 | sed '/was there already/d; /is added/d'
if ((${#old[@]} > 0)); then evenkeel -c "$config" remove --wait "${old[@]}"; fi
