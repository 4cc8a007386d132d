# Sourced by the scripts beside it: `use_environment EXTRAS` makes .venv if there is none, installs
# distlav with those extras if it has not yet, and puts the environment first on PATH.

root=$(cd "$(dirname "$0")/.." && pwd)

find_python() {
    for python in ${PYTHON:-python3 python3.14 python3.13 python3.12 python3.11 python}; do
        if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$python"
            return
        fi
    done
    echo "distlav needs Python 3.11 or newer. Install it, or name it in PYTHON." >&2
    return 1
}

use_environment() {
    venv=$root/.venv
    if ! "$venv/bin/python" -c 'import pip' 2>/dev/null; then
        python=$(find_python)
        echo "Making the virtual environment $venv" >&2
        "$python" -m venv "$venv"
    fi
    # The stamp holds what was installed, so a change of dependencies installs again.
    stamp=$venv/installed-$1
    if ! cmp -s "$root/setup.cfg" "$stamp"; then
        echo "Installing distlav[$1]; the first time takes a few minutes" >&2
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable "${root}[$1]"
        cp "$root/setup.cfg" "$stamp"
    fi
    PATH=$venv/bin:$PATH
    export PATH
    cd "$root"
}
