"""The CDM against its development document, on the unit's own port or through the adapter.

Start with a fresh unit. A destructive test numbers it, for good, with the station's model and style.
The other tests put back every cell of the EEPROM that they change, and skip where they could not.
"""

import re
from datetime import datetime

import pytest

from pytest_devices import InvalidValueError, NoReplyError, RefusedError
from pytest_devices.devices.cdm import ErrorBits, ModbusBits, ModeBits, SerialBits, Style

pytestmark = pytest.mark.regression


@pytest.fixture(scope="module", autouse=True)
def identified(cdm):
    cdm.identify()


@pytest.fixture
def fresh(cdm):
    if cdm.serial is not None:
        pytest.skip("the unit has a serial number")


@pytest.fixture
def own_port(cdm):
    if cdm.on_bus:
        pytest.skip("this shows on the unit's own port only")


@pytest.fixture
def bus(cdm):
    if not cdm.on_bus:
        pytest.skip("this needs the bus adapter")


@pytest.fixture
def afterwards(request):
    """Call it with a function that undoes a change. That runs however the test ends."""
    return request.addfinalizer


@pytest.fixture
def keep(cdm, afterwards):
    """Call it with the name of a setting that the test will change, and its slot, to have it put back.

    For a text, `length` says how many characters the test will write.
    """

    def keep(name, *slot, length=0):
        value, write = getattr(cdm, name)(*slot), getattr(cdm, f"write_{name}")
        if length and length > len(value):
            pytest.skip(f"the cells beyond the {name} {value!r} could not be put back")
        try:
            write(*slot, value)
        except InvalidValueError:
            pytest.skip(f"the {name} {value!r} could not be put back")
        afterwards(lambda: write(*slot, value))

    return keep


@pytest.fixture
def numbered(cdm, bus):
    if cdm.serial is None or not Style.parse(cdm.identity["style"]).answers_on_bus:
        pytest.skip("this needs a numbered unit that answers on the bus")
    return Style.parse(cdm.identity["style"])


def assert_unanswered(cdm, *phrases):
    with pytest.raises(NoReplyError):
        cdm.ask(*phrases)


def test_unset_serial(cdm, fresh):
    """10.7.3.10: an unset serial number reads _"""
    assert cdm.ask("S?") == ["_"]


def test_phrases_in_order(cdm):
    """10.3.4.2: one reply holds every query's value, in order"""
    (style,), (version,) = cdm.ask("h?"), cdm.ask("v?")
    assert cdm.ask("h?", "v?", "h?") == [style, version, style]


def test_texts_under_either_compiler(cdm, unit):
    """10.3.4.1: H? gives the model, or its first letter 16 times if eeGet(EEADR++) never moves on"""
    (shown,), model = cdm.ask("H?"), cdm.model()
    unit.info["repeats_first_letter"] = shown != model
    assert shown in (model, model[:1] * 16)


def test_assignment_is_silent(cdm, keep):
    """10.3.4.2: an assignment gets no reply"""
    keep("name", length=len("Quiet"))
    heard = cdm.tell("I=Quiet", listen=2.5)
    assert not [line for line in heard if line.startswith("S:")]
    assert cdm.name() == "Quiet"


@pytest.mark.parametrize("phrase", ["X?", "S", "E0?", "h?x", "z3?", "r3?"])
def test_error_is_silent(cdm, phrase):
    """10.3.4.1: an unknown or malformed phrase cancels the reply"""
    assert_unanswered(cdm, "S?", phrase)


def test_phrases_before_an_error_take_effect(cdm, keep):
    """10.3.4.2: a sentence stops at its first error"""
    keep("name", length=len("Before"))
    assert_unanswered(cdm, "I=Before", "X?", "I=After")
    assert cdm.name() == "Before"


def test_conditions(cdm):
    """10.3.4.1: a test lets the sentence go on only if it matches"""
    (style,) = cdm.ask("h?")
    assert cdm.ask(f"h~{style}", "h?") == [style]
    assert_unanswered(cdm, f"h~{int(style, 16) ^ 1:02X}", "h?")


def test_model_cannot_be_tested(cdm):
    """10.3.4.1: H~ compares the EEPROM with itself, and always fails"""
    assert_unanswered(cdm, "H~N/A", "h?")


@pytest.mark.parametrize("name", ["a;b", "it's", "\"`';", ""])
def test_quoting(cdm, keep, name):
    """10.3.4.3: quotes carry semicolons and other quotes"""
    keep("name", length=len(name))
    cdm.write_name(name)
    assert cdm.name() == name


def test_spaces_are_dropped(cdm, keep):
    """10.3.4.3: spaces are dropped, even inside quotes"""
    keep("name", length=len("ab"))
    cdm.ask('I="a b"')
    assert cdm.name() == "ab"


@pytest.mark.destructive
def test_long_name(cdm, keep):
    """10.3.4.1: a 17th character is an error, after 16 are stored"""
    keep("name")
    assert_unanswered(cdm, "I=0123456789ABCDEFG")
    assert cdm.name() == "0123456789ABCDEF"


def test_own_sequence(cdm, afterwards):
    """10.3.4.1: s? counts up from what s= stored, in one byte"""
    before = cdm.eeprom(2).fields["sequence"]
    afterwards(lambda: cdm.ask(f"s={before:X}"))
    assert cdm.ask("s=FE", "s?", "s?") == ["FF", "00"]


def test_repeated_sequence(cdm):
    """10.3.4.1: a sentence with the last one's sequence number is dropped"""
    cdm.tell("s:10")
    assert cdm.ask("s:11", "h?")
    assert_unanswered(cdm, "s:11", "h?")


def test_message_ring(cdm):
    """10.3.4.1: F3= adds to the message ring, and F1? empties it"""
    cdm.ask("F1?")
    cdm.ask_once("F3=one")
    cdm.ask_once("F3=two")
    assert [each.strip("`'\"") for each in cdm.ask("F1?") + cdm.ask("F1?")] == ["onetwo", ""]


def test_forward_to_port(cdm, own_port):
    """10.3.4.1: F1= and F2= print text and hex on the serial port"""
    assert "Hi!" in cdm.tell("F1=Hi", "F2=210D0A", listen=0.5)


def test_version_forms(cdm):
    """10.3.4.8: the index chooses the version, its date and their punctuation"""
    version, dated = cdm.version()
    assert cdm.ask("v?", "v5?") == [f"{version:X}", cdm.identity["firmware"]]
    assert cdm.ask("v6?")[0].replace("-", "") == f"{dated:08X}"


def test_fresh_unit_is_writable(cdm, fresh, keep, afterwards):
    """10.3.4.1: until it has a serial number, the model, style and version can change"""
    afterwards(cdm.identify)  # last of all, so that the record has what was put back
    keep("model", length=len("T"))
    (style,), version = cdm.ask("h?"), cdm.version()
    afterwards(lambda: cdm.ask(f"h={style}"))
    afterwards(lambda: cdm.write_version(*version))
    cdm.write_model("T")
    cdm.write_style(Style.CDMA)
    cdm.write_version(0x02030004, 0x20150101)
    assert (cdm.model(), cdm.style(), cdm.ask("v5?")) == ("T", "cdma", ["2.3.4"])


@pytest.mark.parametrize("channel", range(3))
def test_analog(cdm, channel):
    """10.2.2.4: three inputs of ten bits, in steps of 20 mV"""
    hundredths = round(cdm.analog(channel) * 100)
    assert hundredths % 2 == 0 and hundredths <= 2046


def test_no_fourth_input(cdm):
    """10.2.2.4: any other input reads as nothing"""
    assert cdm.ask("a3?") == [""]


def test_units_and_format(cdm, keep):
    """11.13: the mode bits add units and punctuation"""
    keep("mode")
    cdm.write_mode(ModeBits.UNITS | ModeBits.FORMAT)
    supply, day = cdm.ask("a0?", "d2?")
    assert (supply[-1], day.count("-")) == ("v", 2)


def test_modbus_bits(cdm, keep):
    """11.12: the Modbus bits are stored, and read back above the slave address"""
    keep("modbus_mode")
    cdm.write_modbus_mode(ModbusBits.ASCII)
    assert cdm.eeprom(2).fields["modbus"] == 2


def test_echo(cdm, own_port, afterwards):
    """11.14: the unit echoes while its echo bit is set"""
    before = int(cdm.ask("m1?")[0], 16)
    afterwards(lambda: cdm.ask(f"m1={before:X}"))
    echoed = []
    for word in (before & ~SerialBits.ECHO.value, before | SerialBits.ECHO.value):
        cdm.ask(f"m1={word:X}")
        echoed.append(any("%=" in line for line in cdm.tell("%=", listen=0.3)))
    assert echoed == [False, True]


@pytest.mark.destructive
@pytest.mark.parametrize("baudrate", [1200, 2400, 4800, 19200, 57600, 115200])
def test_baud_rate(cdm, afterwards, baudrate):
    """10.17.3.1: the speed changes at once"""
    before = cdm.port_mode().baudrate
    afterwards(lambda: cdm.write_port_mode(baudrate=before))
    cdm.write_port_mode(baudrate=baudrate)
    assert cdm.port_mode().baudrate == baudrate


def test_full_dump_overruns(cdm, own_port):
    """10.6.4.3, 11.10: z0? overruns the transmit ring, and reading the error bits clears them"""
    cdm.take_errors()
    assert any(line.startswith("00 -") for line in cdm.tell("z0?", listen=1.5))
    assert [cdm.take_errors(), cdm.take_errors()] == [ErrorBits.TX_RING_FULL, 0]


def test_eeprom_map(cdm, unit):
    """12.2: the dump holds each setting at its address"""
    dump = cdm.eeprom()
    unit.attach("eeprom.txt", str(dump))
    held = {
        "serial": cdm.serial,
        "style": cdm.style(),
        "mode": cdm.mode(),
        "destination0": cdm.destination(0),
    }
    assert {name: dump.fields[name] for name in held} == held
    assert (dump.data[0x20:0x21], dump.data[0x30:0x31]) == tuple(
        text[:1].encode("latin-1") or b"\0" for text in cdm.ask("I?", "H?")
    )


@pytest.mark.parametrize("slot", range(3))
def test_destination(cdm, keep, slot):
    """10.3.4.1: three report destinations"""
    keep("destination", slot, length=len("+199"))
    cdm.write_destination(slot, "+199")
    assert cdm.destination(slot) == "+199"


def test_command_has_no_terminator(cdm, keep):
    """10.3.4.1: a shorter command keeps the tail of the old one"""
    before = cdm.command(0)
    keep("command", 0, length=len("X"))
    cdm.ask("r0=X")
    assert cdm.command(0) == "X" + before[1:]


def test_interval_loads_its_timer(cdm, afterwards, station):
    """10.3.4.1, 10.15.2.5: an interval also loads its timer, which counts down"""
    before = "".join(cdm.ask("MD?")[0].split()[6:10])  # from its cells, as i1? shows six digits at most
    afterwards(lambda: cdm.ask(f"i1=x{before}"))
    cdm.write_interval(1, 5000)
    station.sleep(2)
    assert 4990 <= cdm.timer(1) <= 4999


def test_diagnostics(cdm):
    """10.3.4.1: z1? and z2? count since they were last read"""
    cdm.take_bus_counters()
    assert cdm.take_bus_counters().received == (1 if cdm.on_bus else 0)
    assert cdm.take_longest_poll() >= 0


def test_roll_call(cdm, bus):
    """Chapter 3: every module hears a message, and S~ selects one"""
    assert cdm.serial in cdm.modules()
    with pytest.raises(NoReplyError):
        cdm.module(2**31 - 1).model()


@pytest.mark.destructive
def test_leap_day(cdm, station):
    """10.15.2.7: the calendar rolls over into a leap day"""
    cdm.set_clock(datetime(2024, 2, 28, 23, 59, 50))
    station.sleep(11)
    assert cdm.clock().date().isoformat() == "2024-02-29"


@pytest.mark.destructive
def test_time_sets_the_running_time(cdm):
    """10.3.4.1: t= sets the running time, counting an hour as 1440 s"""
    assert int(cdm.ask("t=20304", "t4?")[0]) - (2 * 1440 + 3 * 60 + 4) in (0, 1)


@pytest.mark.destructive
def test_serial_number(cdm, fresh, params, serials):
    """10.3.4.1: the serial number is written and proven in one sentence"""
    cdm.write_product(params.text("model"), params.text("style"))
    cdm.restart_timers()
    with serials.claim("cdm") as claim:
        cdm.write_serial(claim.number)
        claim.confirm()
    assert cdm.serial == claim.number


def test_port_falls_silent(cdm, own_port):
    """12.4.1: a numbered Laser or GSM module ignores its port"""
    if cdm.serial is None or cdm.identity["style"] not in ("laser", "gsm"):
        pytest.skip("this needs a unit that has just been numbered as a Laser or GSM module")
    assert_unanswered(cdm, "S?")


@pytest.mark.parametrize("name", ["H", "h", "v1"])
def test_serial_locks(cdm, numbered, name):
    """10.3.4.1: the serial number locks the model, the style and the version"""
    # It offers the value that is there already, so that a lock that does not hold changes nothing.
    held = cdm.model() if name == "H" else cdm.ask(f"{name}?")[0]
    if not re.fullmatch(r"[\w./+-]+", held, re.ASCII):
        pytest.skip(f"{held!r} cannot be sent as it is")
    assert_unanswered(cdm, f"{name}={held}", "h?")
    with pytest.raises(RefusedError):
        cdm.write_serial(1000)


def test_laser_cycle(cdm, numbered):
    """10.16.2.4: o1= gives a distance or an error code, the temperature and both supplies"""
    if numbered is not Style.LASER:
        pytest.skip("the unit is not a Laser module")
    reading = cdm.measure_laser()
    assert (reading.distance_m is None) == bool(reading.error)
    assert None not in (reading.temperature_c, reading.head_supply_v)
    assert reading.supply_v == pytest.approx(cdm.analog(0), abs=0.5)


@pytest.mark.destructive
def test_gsm_cycle(cdm, numbered):
    """10.5.2.9: oA= registers, and sends an SMS to the first destination"""
    if numbered is not Style.GSM:
        pytest.skip("the unit is not a GSM module")
    cycle = cdm.send_gsm_report()
    assert cycle.registered and cycle.sent


def test_greeting(cdm, numbered):
    """10.16.2.7: o2= makes a Test module greet the bus"""
    if numbered is not Style.TEST:
        pytest.skip("the unit is not a Test module")
    assert cdm.tell("o2=", listen=3)[-2:] == ["Hello", "There"]
