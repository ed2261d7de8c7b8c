#!/bin/sh
# Installs spicegen as a user would, from a wheel and from a git URL, and runs it outside the
# checkout. Both use the committed tree. Needs `make setup-dev` first.
set -eu
cd "$(dirname "$0")/.."
checkout=$(pwd -P)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset PYTHONPATH

pip() { "$scratch/venv/bin/python" -m pip --quiet --disable-pip-version-check "$@"; }

try() (
    echo "Trying spicegen as installed from the $1."
    mkdir "$scratch/$1"
    cd "$scratch/$1"
    "$scratch/venv/bin/spicegen" build --out netlist
    (cd netlist && "${SPICEGEN_NGSPICE:-ngspice}" -b msce.cir >/dev/null)
    "$scratch/venv/bin/spicegen" simulate sample:camera --crop 24 --density 60% --out run
    for file in restored.png output.npy run.json report.html; do
        test -s "run/$file" || { echo "Error: the run has no $file." >&2; exit 1; }
    done
)

# From a clone, so that files left by an earlier build cannot fill a gap in the wheel.
git clone --quiet "$checkout" "$scratch/source"
.venv/bin/python -m build --wheel --outdir "$scratch/dist" "$scratch/source" >/dev/null
.venv/bin/python -m venv "$scratch/venv"
cd "$scratch"

pip install --no-compile dist/*.whl
try wheel

pip uninstall --yes spicegen
pip install --no-compile "git+file://$scratch/source"
try repository
