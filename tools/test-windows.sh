#!/bin/bash
# Runs the product in Windows Python under Wine. `make test-windows` calls it; see docs/windows.md.
# Arguments go to the last part, which is pytest.
set -euo pipefail
checkout=$(realpath "$(dirname "$0")/..")
export WINPY_WITH="hypothesis pytest-timeout"
winpy=("$checkout/tools/winpy.sh" "${WINPY_FOLDER:-$checkout/.tools/windows}" "$checkout")
scratch=$(mktemp -d)
emulator=

clean_up() {
    [ -z "$emulator" ] || kill "$emulator" 2>/dev/null || true
    "${winpy[@]}" --stop
    rm -rf "$scratch"
}
trap clean_up EXIT

# The limits only catch a hang, and allow for a busy computer.
# The output goes through a file, so that no process that is left over can keep the caller waiting on a pipe.
part() {
    local title=$1 seconds=$2 began=$SECONDS status=0
    shift 2
    echo "== $title"
    timeout --kill-after 5 "$seconds" "${winpy[@]}" "$@" </dev/null >"$scratch/output" 2>&1 || status=$?
    cat "$scratch/output"
    [ $status != 124 ] || echo "It did not end within $seconds s."
    echo "== $title: $([ $status = 0 ] && echo passed || echo FAILED) in $((SECONDS - began)) s"
    return $status
}

cd "$scratch"
part "Set-up" 900 -m pytest_devices init project
part "The demo" 900 -m pytest_devices demo
cd project
part "An audit" 900 -m pytest_devices audit --station stations/dtcp24m.toml

"$checkout/.venv/bin/python" -m pytest_devices emulate dtcp24m --pty "$scratch/pty" >/dev/null &
emulator=$!
timeout 60 sh -c 'until [ -e "$0" ]; do sleep 0.1; done' "$scratch/pty"
WINPY_COM5=$(realpath "$scratch/pty") part "A COM port" 300 \
    -m pytest -q --station stations/dtcp24m.toml --station-port dtcp24m=COM5

cd "$checkout"
part "The line, the panel and the platform's tests" 3000 \
    -m pytest -q -p no:cacheprovider --timeout 900 tests/system "$@"
