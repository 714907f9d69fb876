#!/bin/bash
# For meson install, which would itself write over an operator's config: install_config.sh SAMPLE
set -euo pipefail
config=${DESTDIR-}/etc/evenkeel/evenkeel.toml
[[ -e $config ]] || install -D -m 644 "$1" "$config"
