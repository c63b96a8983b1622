import json

import pytest

from pytest_devices import StationError
from tests.devices.generic.generic_support import bench_of
from tests.support import run_source

# The type, its keys, and the first bytes or trace note that switch it on and off.
SUPPLIES = {
    "supply": ("scpi", {"voltage": 12, "current_limit": 0.5}, b"OUTP ON\n", b"OUTP OFF\n"),
    "text": ("serial", {"power_on": "ON", "power_off": "OFF", "power_reply": "OK"}, b"ON\r\n", b"OFF\r\n"),
    "bytes": (
        "serial",
        {"power_on": [0xA0, 1, 1, 0xA2], "power_off": [0xA0, 1, 0, 0xA1]},
        b"\xa0\x01\x01\xa2",
        b"\xa0\x01\x00\xa1",
    ),
    "dtr": ("serial", {"power_signal": "dtr"}, "DTR asserted", "DTR released"),
    "rts": ("serial", {"power_signal": "rts"}, "RTS asserted", "RTS released"),
    "coil": (
        "modbus",
        {"power_coil": 0},
        bytes.fromhex("01050000FF008C3A"),
        bytes.fromhex("010500000000CDCA"),
    ),
    "can": ("can", {"power_on": "100#01", "power_off": "100#00", "power_reply": "101#"}, b"\x01", b"\x00"),
}
IS_ON = {
    "scpi": lambda emulator: emulator.channels[0].on,
    "serial": lambda emulator: emulator.relay_closed,
    "can": lambda emulator: emulator.relay_closed,
    "modbus": lambda emulator: emulator.tables["coils"][0],
}


def story(trace, supply):
    """What was switched or sent to the unit, in order and without repeats."""
    _, _, on, off = SUPPLIES[supply]
    words = {on: "on", off: "off", b"step\r\n": "step"}
    events = [bytes.fromhex(each["hex"]) if each["kind"] == "tx" else each["meaning"] for each in trace]
    told = [words[each] for each in events if each in words]
    return [word for word, before in zip(told, [None, *told], strict=False) if word != before]


@pytest.mark.parametrize(
    ("supply", "ending", "outcome"),
    [
        ("coil", "pass", "pass"),
        ("text", "assert False", "fail"),
        ("dtr", "1 / 0", "error"),
        ("supply", "signal.raise_signal(signal.SIGINT)", "aborted"),
    ],
)
def test_power_is_on_before_the_first_step_and_off_however_the_run_ends(tmp_path, supply, ending, outcome):
    kind, keys, *_ = SUPPLIES[supply]
    station = (
        '[power]\ndevice = "psu"\nsettle = 2\n[devices.board]\ntype = "serial"\nport = "emulated"\n'
        f'[devices.psu]\ntype = "{kind}"\nport = "emulated"\n'
    ) + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
    run = run_source(
        tmp_path, f"import signal\ndef test_a(board):\n  board.send('step')\n  {ending}", station
    )
    assert run.outcome == outcome, run.output
    assert story(run.trace, supply)[supply == "dtr" :] == ["on", "step", "off"]
    assert next(each["time"] for each in run.trace if each["meaning"] == "step") >= 2


@pytest.mark.parametrize("supply", ["supply", "text", "bytes", "coil", "can"])
def test_each_supply_really_switches(supply):
    kind, keys, *_ = SUPPLIES[supply]
    bench, trace = bench_of(kind, power=True, **keys)
    bench.prepare([])
    assert IS_ON[kind](bench.emulators["it"])
    assert bench.close() == []
    assert not IS_ON[kind](bench.emulators["it"])
    assert story(trace, supply) == ["on", "off"]


@pytest.mark.parametrize(("signal", "looped_to"), [("dtr", "dsr"), ("rts", "cts")])
def test_a_signal_relay_moves_pyserials_line(signal, looped_to):
    bench, _ = bench_of("serial", power=True, port="loop://", power_signal=signal)
    port = bench.driver("it").link._port._port
    assert not getattr(port, looped_to)
    bench.prepare([])
    assert getattr(port, looped_to)
    assert (bench.close(), getattr(port, signal)) == ([], False)


@pytest.mark.parametrize("supply", ["supply", "text", "coil", "can"])
def test_a_supply_whose_replies_are_lost_is_switched_off_and_blamed(supply):
    kind, keys, *_ = SUPPLIES[supply]
    bench, trace = bench_of(kind, power=True, **keys)
    bench.prepare([])
    emulator = bench.emulators["it"]
    hear = emulator.receive
    emulator.receive = lambda data, now: hear(data, now) and []
    assert "may still have power" in str(bench.close()[-1])
    assert not IS_ON[kind](emulator)
    assert story(trace, supply) == ["on", "off"]


@pytest.mark.parametrize("supply", ["supply", "text", "coil", "can"])
def test_ctrl_c_while_switching_on_ends_with_the_power_off(supply, monkeypatch):
    kind, keys, *_ = SUPPLIES[supply]
    bench, trace = bench_of(kind, power=True, **keys)
    link = bench.driver("it").link
    receive = link.receive

    def interrupted(*arguments, **options):
        if "on" in story(trace, supply):
            monkeypatch.undo()
            raise KeyboardInterrupt
        return receive(*arguments, **options)

    monkeypatch.setattr(link, "receive", interrupted)
    with pytest.raises(KeyboardInterrupt):
        bench.prepare([])
    assert bench.close() == []
    link.clock.sleep(1)
    assert not IS_ON[kind](bench.emulators["it"])


@pytest.mark.parametrize(
    ("kind", "keys", "problem"),
    [
        ("scpi", {}, "voltage and current_limit"),
        ("serial", {}, "power_on and power_off"),
        ("can", {}, "power_on and power_off"),
        ("modbus", {}, "power_coil"),
        ("modbus", {"power_coil": 3, "faults": ["write_not_stored"]}, "but holds False"),
        ("scpi", {"voltage": 5, "current_limit": 1, "faults": ["setting_not_stored"]}, "CURR was set to 1"),
    ],
)
def test_a_supply_that_cannot_switch_on_blames_the_station(kind, keys, problem):
    bench, trace = bench_of(kind, power=True, **keys)
    with pytest.raises(StationError, match=problem):
        bench.prepare([])
    assert "OUTP ON" not in str(trace)


@pytest.mark.parametrize("supply", ["supply", "text", "coil", "can"])
def test_after_a_killed_run_only_a_supply_is_switched_off(supply):
    kind, keys, *_ = SUPPLIES[supply]
    (relay, switched), (plain, sent) = bench_of(kind, **keys), bench_of(kind)
    for bench in (relay, plain):
        bench.driver("it").state_unknown = True
        assert bench.close() == []
    assert (story(switched, supply), sent) == (["off"], [])
