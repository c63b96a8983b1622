import subprocess
import sys

import pytest

from pytest_devices._common import system
from tests.system.system_support import flasher_command, is_flashing, wait_for


@pytest.mark.parametrize("depth", [0, 1, 2])
def test_a_program_ends_with_all_that_it_started(tmp_path, depth):
    with system.start_tree(flasher_command(tmp_path, depth=depth)) as (process, _):
        wait_for(tmp_path / "flasher.started")
        assert is_flashing(tmp_path)
    assert not is_flashing(tmp_path)
    assert process.returncode is not None


def test_a_program_that_ends_by_itself_keeps_its_code_and_output(tmp_path):
    command = [*flasher_command(tmp_path)[:2], "-c", "print('done'); raise SystemExit(7)"]
    with system.start_tree(command, stdout=subprocess.PIPE, text=True) as (process, _):
        assert process.communicate()[0] == "done\n"
    assert process.returncode == 7
    with pytest.raises(FileNotFoundError), system.start_tree([str(tmp_path / "no-such-tool")]):
        pass


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux hands orphans to us")
def test_a_scripts_flasher_leaves_no_zombie_and_the_script_does_not_seem_to_have_succeeded(tmp_path):
    with system.keeping_descendants():
        before = system.children()
        script = subprocess.Popen(["sh", "-c", '"$@"; true', "sh", *flasher_command(tmp_path)])
        wait_for(tmp_path / "flasher.started")
        system.end_children(before)
        assert script.wait() < 0
        assert system.children() <= before


def test_only_the_children_since_a_mark_are_ended(tmp_path):
    with system.keeping_descendants():
        before = system.children()
        server = subprocess.Popen(flasher_command(tmp_path, "server"))
        wait_for(tmp_path / "server.started")
        mark = system.children()
        subprocess.run(flasher_command(tmp_path, depth=1), env={"SYSTEMROOT": r"C:\Windows"}, check=True)
        wait_for(tmp_path / "flasher.started")
        ended = system.end_children(mark)
        assert (len(ended.found), ended.survivors) == (1, [])
        assert (is_flashing(tmp_path), is_flashing(tmp_path, "server")) == (False, True)
        system.end_children(before)
        assert not is_flashing(tmp_path, "server")
        assert server.wait() != 0


def test_what_a_spared_server_starts_later_is_spared_too(tmp_path):
    """A launcher, such as a virtual environment's python.exe, starts the real server a moment later."""
    launcher = [sys.executable, "-S", "-c", "import subprocess, sys; input(); subprocess.run(sys.argv[1:])"]
    with system.keeping_descendants():
        before = system.children()
        with subprocess.Popen([*launcher, *flasher_command(tmp_path)], stdin=subprocess.PIPE) as server:
            try:
                mark = system.children()
                server.stdin.write(b"\n")
                server.stdin.flush()
                wait_for(tmp_path / "flasher.started")
                assert system.end_children(mark) == ([], [])
                assert is_flashing(tmp_path)
            finally:
                system.end_children(before)
        assert not is_flashing(tmp_path)
