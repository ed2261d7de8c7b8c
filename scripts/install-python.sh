#!/bin/sh
# Usage: install-python.sh [EXTRAS]
# Creates .venv and installs spicegen there, unless that was done for this pyproject.toml.
set -eu
cd "$(dirname "$0")/.."
extras=${1:-}
stamp=.venv/installed-${extras:-base}

recent() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; }

find_python() {
    if [ -n "${PYTHON:-}" ]; then
        set -- "$PYTHON"
    else
        set -- python3 python3.14 python3.13 python3.12 python3.11 python
    fi
    for candidate; do
        if recent "$candidate"; then
            echo "$candidate"
            return
        fi
    done
    echo "Error: spicegen needs Python 3.11 or later; tried $*." >&2
    echo "Install one, or name it: make PYTHON=/path/to/python3.11 ..." >&2
    exit 1
}

# A virtual environment holds absolute paths, so the stamp also notices a moved checkout.
wanted="$(pwd -P) $(cksum <pyproject.toml)"
if recent .venv/bin/python && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ]; then
    exit 0
fi

if ! recent .venv/bin/python || ! .venv/bin/pip --version >/dev/null 2>&1; then
    python=$(find_python)
    # Debian and Ubuntu ship the venv module's pip as a package of its own.
    if ! "$python" -c 'import ensurepip' 2>/dev/null; then
        release=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
        sh scripts/install-system.sh venv "$release"
    fi
    echo "Creating .venv with $("$python" --version)."
    "$python" -m venv --clear .venv
fi

echo "Installing spicegen${extras:+[$extras]} into .venv."
.venv/bin/python -m pip install --quiet --disable-pip-version-check -e ".${extras:+[$extras]}"
echo "$wanted" >"$stamp"
