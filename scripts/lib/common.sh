# shellcheck shell=bash
# Set-up shared by the scripts. Progress goes to stderr, which leaves stdout to the program being run.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)

as_root() {
    if ((EUID == 0)); then
        "$@"
    elif command -v sudo >/dev/null; then
        sudo "$@"
    else
        echo "Installing packages needs root, and there is no sudo. As root, run: $*" >&2
        return 1
    fi
}

# Installs what the build needs, and the packages named.
require_packages() {
    local package missing=()
    for package in g++ meson ninja-build pkg-config libevent-dev libtomlplusplus-dev libspdlog-dev \
        libfmt-dev libssl-dev prometheus-cpp-dev libcli11-dev nlohmann-json3-dev libsystemd-dev libcap-dev \
        libnghttp2-dev libc-ares-dev libre2-dev libsqlite3-dev libnats-dev libpq-dev libmariadb-dev \
        libcrypt-dev zlib1g-dev libdeflate-dev libbrotli-dev libzstd-dev "$@"; do
        if [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) != installed* ]]; then
            missing+=("$package")
        fi
    done
    if ((${#missing[@]})); then
        echo "Installing ${missing[*]}" >&2
        as_root bash "$root/scripts/lib/install.sh" "${missing[@]}" >&2
    fi
}

# configure DIRECTORY [OPTION...]. Meson picks up ccache by itself.
configure() {
    local directory=$root/$1
    shift
    if [[ ! -f $directory/build.ninja ]]; then
        meson setup "$directory" "$root" "$@" >&2
    elif (($#)); then
        meson configure "$directory" "$@" >&2
    fi
}

# compile DIRECTORY [TARGET...]. Ninja's default of two jobs more than cores only costs memory here.
compile() {
    ninja -C "$root/$1" -j "$(nproc)" "${@:2}" >&2
}

configure_with_tests() {
    configure build -Dtests=true ${CI:+-Dwerror=true}
}
