"""Our master and our slaves against other people's, over ptys and loopback TCP."""

import asyncio
import contextlib
import importlib
import os
import re
import select
import shutil
import subprocess
import threading

import pytest

from pytest_devices import open_device
from pytest_devices.devices.dtcp24m.emulator import Dtcp24mEmulator
from pytest_devices.devices.modbus import ModbusSettings
from pytest_devices.devices.modbus.emulator import EmulatorSettings, ModbusEmulator
from pytest_devices.devices.txam.emulator import TxamEmulator
from pytest_devices.emulation.serial_wire import SerialWire
from pytest_devices.emulation.serving import PtyEndpoint, TcpEndpoint, served
from pytest_devices.modbus import ModbusExceptionError
from pytest_devices.modbus.framing import FRAMINGS
from tests.support import needs_pty, on_pty

pytestmark = needs_pty
framings = pytest.mark.parametrize("framing", FRAMINGS)
serial_framings = pytest.mark.parametrize("framing", ["rtu", "ascii"])


def peer(module):
    return importlib.import_module(module) if os.environ.get("CI") else pytest.importorskip(module)


def instrument(framing="rtu"):
    contents = EmulatorSettings(
        discrete_inputs=[True, False, True], input_registers=[6, 5], holding_registers=[0] * 8
    )
    return ModbusEmulator(ModbusSettings(framing=framing, baudrate=115200), contents)


@contextlib.contextmanager
def null_modem():
    """Two ptys, joined."""
    ends, stop = (PtyEndpoint(), PtyEndpoint()), threading.Event()

    def carry():
        while not stop.is_set():
            select.select([end._near for end in ends], [], [], 0.02)
            for source, target in (ends, ends[::-1]):
                if data := source.read(0):
                    target.write(data)

    thread = threading.Thread(target=carry)
    thread.start()
    try:
        yield [end.address for end in ends]
    finally:
        stop.set()
        thread.join()
        for end in ends:
            end.close()


@contextlib.contextmanager
def pymodbus_server(framing):
    """Gives the port that reaches it."""
    simulator = peer("pymodbus.simulator")
    bits = [simulator.SimData(0, values=[True, False] * 16, datatype=simulator.DataType.BITS)]
    words = [simulator.SimData(0, values=[6, 5, 0x12, *[0] * 17], datatype=simulator.DataType.REGISTERS)]
    device = simulator.SimDevice(1, simdata=(bits, bits, words, words))

    async def start(port):
        if framing == "tcp":
            server = peer("pymodbus.server").ModbusTcpServer(device, address=("127.0.0.1", 0))
        else:
            framer = peer("pymodbus").FramerType(framing)
            server = peer("pymodbus.server").ModbusSerialServer(
                device, port=port, framer=framer, baudrate=115200
            )
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        with null_modem() as (ours, theirs):
            server = asyncio.run_coroutine_threadsafe(start(theirs), loop).result(10)
            if framing == "tcp":
                ours = f"socket://127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"
            try:
                yield ours
            finally:
                asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(10)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


@framings
def test_our_master_against_pymodbus(framing):
    with (
        pymodbus_server(framing) as ours,
        open_device("modbus", ours, framing=framing, baudrate=115200) as modbus,
    ):
        assert modbus.read_discrete_inputs(1, 3) == [False, True, False]
        assert modbus.read_input_registers(0, 2) == [6, 5]
        modbus.write_coil(1, True)
        modbus.write_coils(2, [False] * 9)
        assert modbus.read_coils(0, 13) == [True, True, *[False] * 10, True]
        modbus.write_register(0, 7)
        modbus.write_value(3, 1.5, "float32")
        modbus.mask_write_register(2, 0xF2, 0x25)
        assert modbus.read_write_registers(0, 6, 5, [9]) == [7, 5, 0x17, 0x3FC0, 0, 9]
        assert modbus.read_holding_registers(5) == [9]
        convert = peer("pymodbus.client").ModbusTcpClient
        for kind, value in (("uint64", 2**64 - 2), ("int64", -(2**53) - 1), ("float64", 0.1)):
            for order in ("big", "little"):
                modbus.write_value(6, value, kind, word_order=order)
                theirs = convert.convert_to_registers(value, convert.DATATYPE[kind.upper()], word_order=order)
                assert modbus.read_holding_registers(6, 4) == theirs
        modbus.write_text(10, "SN-0042", 4)
        assert modbus.read_holding_registers(10, 4) == convert.convert_to_registers(
            "SN-0042", convert.DATATYPE.STRING
        )
        assert modbus.report_slave_id().endswith(b"\xff")
        with pytest.raises(ModbusExceptionError, match="exception 2"):
            modbus.read_holding_registers(500)


@contextlib.contextmanager
def pymodbus_client(framing):
    clients = peer("pymodbus.client")
    if framing == "tcp":
        with served(SerialWire([instrument(framing)]), TcpEndpoint()) as address:
            yield clients.ModbusTcpClient("127.0.0.1", port=int(address.rpartition(":")[2]))
    else:
        with on_pty(instrument(framing)) as port:
            yield clients.ModbusSerialClient(
                port, framer=peer("pymodbus").FramerType(framing), baudrate=115200
            )


@framings
def test_pymodbus_against_our_slave(framing):
    with pymodbus_client(framing) as client, client:
        assert client.read_discrete_inputs(0, count=3).bits[:3] == [True, False, True]
        assert client.read_input_registers(0, count=2).registers == [6, 5]
        client.write_coil(0, True)
        client.write_coils(8, [True, False, True])
        assert client.read_coils(0, count=11).bits[:11] == [True, *[False] * 7, True, False, True]
        client.write_register(0, 0x12)
        client.write_registers(1, [1, 2])
        client.mask_write_register(address=0, and_mask=0xF2, or_mask=0x25)
        both = client.readwrite_registers(read_address=0, read_count=4, write_address=3, values=[9])
        assert both.registers == [0x17, 1, 2, 9]
        assert client.report_device_id().identifier.startswith(b"pytest-devices")
        assert client.read_input_registers(2).exception_code == 2


@serial_framings
def test_minimalmodbus_against_our_slave(framing):
    minimalmodbus, slave = peer("minimalmodbus"), instrument(framing)
    with on_pty(slave) as port:
        client = minimalmodbus.Instrument(port, 1, mode=framing)
        with client.serial:
            client.serial.timeout = 2
            assert client.read_bits(0, 3) == [1, 0, 1]
            assert client.read_registers(0, 2, functioncode=4) == [6, 5]
            client.write_bit(4, 1)
            client.write_float(0, 1.5)
            client.write_long(2, 0x01020304, byteorder=minimalmodbus.BYTEORDER_LITTLE_SWAP)
            assert client.read_registers(0, 4) == [0x3FC0, 0, 0x0304, 0x0102]
    assert slave.tables["coils"] == {4: 1}


def test_minimalmodbus_against_the_thermometer_and_the_pump_on_one_bus():
    minimalmodbus, pump = peer("minimalmodbus"), TxamEmulator(2)
    with on_pty(Dtcp24mEmulator(1, -12.5, startup_seconds=0), pump) as port:
        sensor, controller = minimalmodbus.Instrument(port, 1), minimalmodbus.Instrument(port, 2)
        with sensor.serial:
            sensor.serial.timeout = 2
            assert sensor.read_register(2, signed=True) == -12.5 * 256
            controller.write_register(1, 0x0705, functioncode=6)
            controller.write_bit(0, 1)
            assert controller.read_bit(1) == 1
    assert (pump.parameters, pump.run_requested) == (0x0705, True)


def test_mbpoll_against_our_slaves():
    if not (shutil.which("mbpoll") or os.environ.get("CI")):
        pytest.skip("mbpoll is not installed")

    def mbpoll(options, *values):
        command = ["mbpoll", "-m", "rtu", "-b", "9600", "-P", "none", "-0", "-1", "-o", "3", *options.split()]
        done = subprocess.run([*command, port, *values], capture_output=True, text=True, timeout=20)
        assert done.returncode == 0, done.stdout + done.stderr
        return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)]

    pump = TxamEmulator(2)
    with on_pty(
        Dtcp24mEmulator(1, startup_seconds=0), pump, ModbusEmulator(ModbusSettings(address=3))
    ) as port:
        assert mbpoll("-a 1 -t 4 -r 0 -c 5") == [1, 3, 23 * 256, 0, 0]
        assert mbpoll("-a 2 -t 3 -r 0 -c 2") == [213, 593]
        mbpoll("-a 2 -t 0 -r 0", "1")
        assert mbpoll("-a 2 -t 1 -r 1") == [1]
        mbpoll("-a 3 -t 4:float -B -r 0", "1.5")
        assert mbpoll("-a 3 -t 4 -r 0 -c 2") == [0x3FC0, 0]
    assert pump.run_requested
