#!/bin/sh
# Usage: install-system.sh ngspice | chromium | make | venv RELEASE
# Installs what is missing through apt, dnf or brew, and says so first.
set -eu
cd "$(dirname "$0")/.."

have() { command -v "$1" >/dev/null 2>&1; }

run() {
    if [ "$1" != brew ] && [ "$(id -u)" != 0 ]; then
        if ! have sudo; then
            echo "There is no sudo here. Have an administrator run: $*" >&2
            return 1
        fi
        set -- sudo "$@"
    fi
    echo "+ $*"
    "$@"
}

# Usage: install WHAT APT-PACKAGE DNF-PACKAGE BREW-FORMULA
install() {
    if have apt-get; then
        echo "$1 is missing; installing $2 with apt."
        # One broken source fails the update, though the package may still be at hand.
        run apt-get update -qq || true
        run env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "$2"
    elif have dnf; then
        echo "$1 is missing; installing $3 with dnf."
        run dnf install -y "$3"
    elif have brew; then
        echo "$1 is missing; installing $4 with brew."
        run brew install "$4"
    else
        echo "$1 is missing, and there is no apt, dnf or brew to install it with." >&2
        return 1
    fi
}

fail() {
    echo "Error: $1" >&2
    exit 1
}

have_library() {
    .venv/bin/python -c 'from spicegen.spice.binding import find_library as f; f()' 2>/dev/null
}

case ${1:-} in
ngspice)
    [ -n "${SPICEGEN_NGSPICE:-}" ] || have ngspice || install ngspice ngspice ngspice ngspice ||
        fail "ngspice could not be installed. Install it, or set SPICEGEN_NGSPICE to its path."
    have_library || install "The ngspice shared library" libngspice0 libngspice libngspice ||
        echo "Warning: without the library, --backend shared and PySpice will not work." >&2
    ;;
chromium)
    have chromium || have chromium-browser || install Chromium chromium chromium chromium ||
        fail "Chromium could not be installed."
    ;;
make)
    have make || install make make make make || fail "make could not be installed."
    ;;
venv)
    install "Python's venv module" "python$2-venv" "python$2" "python@$2" ||
        fail "Python $2 cannot create virtual environments. Install its venv module."
    ;;
*)
    fail "usage: $0 ngspice | chromium | make | venv RELEASE"
    ;;
esac
