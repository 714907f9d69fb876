#!/bin/bash
# Installs Debian packages, as root, without starting or enabling the servers among them.
set -euo pipefail
export DEBIAN_FRONTEND=noninteractive PATH=$PATH:/usr/sbin:/sbin

policy=/usr/sbin/policy-rc.d
own_policy=false

installed() {
    dpkg-query -W -f '${db:Status-Status} ${binary:Package}\n' | sed -n 's/^installed //p' | sort
}

disable_services() {
    local file
    while read -r file; do
        case $file in
        /etc/init.d/?*) update-rc.d "${file##*/}" disable ;;
        */systemd/system/*.service | */systemd/system/*.socket | */systemd/system/*.timer)
            # This helper works whether or not systemd is installed, but only on behalf of a package.
            DPKG_MAINTSCRIPT_PACKAGE=$1 deb-systemd-helper disable "${file##*/}"
            ;;
        esac || echo "Could not disable $file" >&2
    done < <(dpkg-query -L "$1")
}

finish() {
    local package
    for package in $(comm -13 <(echo "$before") <(installed)); do
        case $package in
        nginx* | redis* | prometheus* | haproxy* | caddy* | civetweb* | nats-server* | postgresql* | mariadb*) disable_services "$package" ;;
        esac
    done
    if $own_policy; then
        rm -f "$policy"
        if [[ -e $policy.evenkeel-saved || -L $policy.evenkeel-saved ]]; then
            mv "$policy.evenkeel-saved" "$policy"
        fi
    fi
}

before=$(installed)
trap finish EXIT
# An existing policy may allow starts, so it is set aside until the end.
if [[ -e $policy || -L $policy ]]; then
    mv --no-clobber "$policy" "$policy.evenkeel-saved"
fi
own_policy=true
printf '#!/bin/sh\nexit 101\n' >"$policy"
chmod 755 "$policy"

apt-get update
apt-get install --yes --no-install-recommends -o DPkg::Lock::Timeout=300 "$@"
