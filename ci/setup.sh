# shellcheck shell=bash
# Sourced by the other scripts: moves to the repository's root, and installs what is missing.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit

BUILD_PACKAGES=(gcc libc6-dev libclang-dev libdpdk-dev pkg-config)

# install_packages [PACKAGE...]: the Debian packages that building needs, and these.
# shellcheck disable=SC2120
install_packages() {
    local package missing=() sudo=()
    if ! command -v cargo >/dev/null; then
        echo "cargo was not found: install Rust first" >&2
        exit 1
    fi
    if ! command -v dpkg-query >/dev/null; then
        echo "This is not Debian, so nothing is installed. Needed: ${BUILD_PACKAGES[*]} $*" >&2
        return
    fi
    for package in "${BUILD_PACKAGES[@]}" "$@"; do
        if [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) != installed ]]; then
            missing+=("$package")
        fi
    done
    if ((${#missing[@]} == 0)); then
        return
    fi
    echo "Installing Debian packages: ${missing[*]}" >&2
    if ((EUID != 0)); then
        if ! command -v sudo >/dev/null; then
            echo "That needs root: apt-get install ${missing[*]}" >&2
            exit 1
        fi
        sudo=(sudo)
    fi
    "${sudo[@]}" apt-get -qq update >&2
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get -qq install --no-install-recommends "${missing[@]}" >/dev/null
}

# expect PATTERN COMMAND...: the command succeeds, and prints a line that matches.
expect() {
    local output
    output=$("${@:2}")
    if ! grep -qE -- "$1" <<<"$output"; then
        echo "${*:2} printed '$output', not '$1'" >&2
        exit 1
    fi
    echo "ok: ${*:2}"
}

# readme_forwarder FILE: the Rust program in that README.
readme_forwarder() {
    # shellcheck disable=SC2016
    sed -n '/^```rust/,/^```$/{/^```/!p}' "$1"
}
