#!/bin/sh
# Create .venv and install everything into it. The Makefile runs this.
set -eu

# These would send the packages elsewhere, or let pip take others for installed.
unset PYTHONHOME PYTHONPATH PIP_USER PIP_TARGET PIP_PREFIX PIP_ROOT PIP_PYTHON PIP_NO_DEPS PIP_DRY_RUN
PYTHON=${PYTHON:-python3}
CXX=${CXX:-g++}

fail() {
    echo "error: $1" >&2
    exit 1
}

"$PYTHON" -c 'import sys; sys.exit(not (3, 10) <= sys.version_info[:2] <= (3, 12))' 2>/dev/null ||
    fail "'$PYTHON' is not Python 3.10, 3.11 or 3.12, which pynq needs; name one, as in: make PYTHON=python3.12 demo"
# It may be several words, as in "ccache g++".
"$PYTHON" -c 'import shlex, shutil, sys
sys.exit(not (shutil.which(sys.argv[1]) or shutil.which(shlex.split(sys.argv[1])[0])))' "$CXX" 2>/dev/null ||
    fail "Verilator needs the C++ compiler '$CXX', which is missing; install it (Debian, Ubuntu: apt install g++)"
"$PYTHON" -m venv .venv >/dev/null ||
    fail "'$PYTHON' cannot make a virtual environment; install its venv module (Debian, Ubuntu: apt install python3-venv)"

echo "Installing the tools into .venv (about three minutes, once)" >&2
# One dot a package shows progress; the log has the rest.
{ .venv/bin/pip install -e '.[dev]' 2>&1 && echo "cpmss: installed"; } | tee .venv/install.log |
    while read -r line; do
        case $line in Collecting* | Building* | Installing*) printf . >&2 ;; esac
    done
echo >&2
grep -qx "cpmss: installed" .venv/install.log ||
    fail "pip could not install the tools; the reason is at the end of .venv/install.log"
