#!/bin/sh
# Runs tests/kernel/case_*.py in one boot of a real kernel. Arguments go to pytest, as in: -k ftdi
#
# The guest plays every part itself: its second serial port is wired to QEMU's monitor, through which it
# plugs adapters in, and the third and fourth to the far ends of those adapters.
set -eu
root=$(cd "$(dirname "$0")/../.." && pwd -P)
python=$root/.venv/bin/python
sockets=$(mktemp -d)
trap 'rm -rf "$sockets"' EXIT

wires=
for name in monitor left right; do
    wires="$wires -chardev socket,id=$name,path=$sockets/$name,server=on,wait=off"
    wires="$wires -chardev socket,id=$name-far,path=$sockets/$name -serial chardev:$name-far"
done

# The guest cannot write bytecode, and compiles slowly.
"$python" -m compileall -q "$root/pytest_devices"
export GUEST_SHARE="$root:$("$python" -c 'import sys; print(sys.base_prefix)')"
export GUEST_MODULES="vcan can_raw kvaser_pci sch_netem sch_tbf xhci_pci ftdi_sio dummy_hcd libcomposite usb_f_acm"
# shellcheck disable=SC2086
"$root/tools/guest.sh" "${GUEST_FOLDER:-${TMPDIR:-/tmp}/pytest-devices-guest}" \
    "cd '$root' && PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 '$python' -m pytest --noconftest -p no:cacheprovider \
        -o 'python_files=case_*.py' -v --tb=short tests/kernel $*" \
    $wires -mon chardev=monitor,mode=control -device qemu-xhci,id=usb \
    -object can-bus,id=bus -device kvaser_pci,canbus=bus -device kvaser_pci,canbus=bus
