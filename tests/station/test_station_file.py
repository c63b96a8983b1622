import pytest

from pytest_devices import ConfigError, PortError, open_device
from pytest_devices.station.file import Overrides, load_station
from pytest_devices.station.params import Params, unread_param_warnings
from tests.lamp import STATION, LampEmulator
from tests.support import needs_pty, on_pty

LAMP = '[devices.lamp]\nport = "emulated"\n'


@pytest.fixture
def load(tmp_path):
    def write_and_load(content, **overrides):
        path = tmp_path / "bench.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_station(path, Overrides(**overrides))

    return write_and_load


def test_one_device_is_a_whole_station(load, tmp_path):
    station = load(LAMP)
    assert (station.name, station.database, station.emulated) == ("bench", str(tmp_path / "line.db"), True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[staton]", "unknown key 'staton'. Did you mean 'station'?"),
        ('[station]\ndatabse = "x"', "unknown key 'station.databse'. Did you mean 'database'?"),
        ('[devices.lamp]\nprot = "x"', "unknown key 'devices.lamp.prot'. Did you mean 'port'?"),
        (LAMP + "baud = 1", "unknown key 'devices.lamp.baud'. Did you mean 'baudrate'?"),
        (LAMP + "baudrate = -1", "'devices.lamp.baudrate' is -1. It should be greater than 0."),
        (LAMP + "emulator.volt = 1", "'devices.lamp.emulator.volt'. Did you mean 'volts'?"),
        ('[devices.a]\ntyp = "lamp"', "'devices.a.typ'. Did you mean 'type'?"),
        ("[devices.lamp]", "'devices.lamp.port' is missing"),
        ('[devices.lamb]\nport = "x"', "Did you mean 'lamp'?"),
        ('[devices.unit]\ntype = "lamp"', "cannot be a fixture's name"),
        ("[station]\nname = 7", "'station.name' is 7. It must be text"),
        ('[devices]\nlamp = "COM3"', "'devices.lamp' must be a table"),
        ("[serials.a]\nfrist = 1\nlast = 2", "'serials.a.frist'. Did you mean 'first'?"),
        (
            LAMP + '[slots.1]\nlmap = "COM3"',
            "'slots.1.lmap': the station has no device 'lmap'. Did you mean 'lamp'?",
        ),
        (LAMP + '[power]\ndevise = "lamp"', "'power.devise'. Did you mean 'device'?"),
        ('[station]\nlabel_pattern = "("', "not a regular expression"),
        ("[station]\nname = bench", "line 2"),
        ("[station]\nname = \u201cbench\u201d", "curly quotes"),
        ('[station]\ndatabase = "C:\\Users\\line.db"', "single quotes, 'C:\\Users\\line.db'"),
        ('[station]\ndatabase = "C:\\temp\\new.db"', "single quotes"),
        ('[params]\nimage = "firmware\\new.bin"', "single quotes"),
        (b'[station]\nname = "Pr\xfcfplatz"', "line 2: byte 0xFC is not UTF-8"),
        ("#" * (2**20 + 1), "larger than the limit"),
        (
            '[devices.lamp]\nport = "COM3"\n[devices.b]\ntype = "lamp"\nport = "COM3"\nbaudrate = 300',
            "share the port COM3, but their 'baudrate' differs",
        ),
    ],
    ids=lambda text: text[:30] if isinstance(text, str) else "bytes",
)
def test_an_error_names_the_file_the_key_and_the_cure(load, content, message):
    with pytest.raises(ConfigError) as error:
        load(content)
    assert message in str(error.value)
    assert "bench.toml" in str(error.value)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"ports": ["lamp"]}, "DEVICE=PORT"),
        ({"ports": ["lmap=COM1"]}, "Did you mean 'lamp'?"),
        ({"params": ["=1"]}, "NAME=VALUE"),
        ({"faults": ["low_supply"]}, "DEVICE:FAULT"),
        ({"faults": ["lamp:low_suply"]}, "Did you mean 'low_supply'?"),
        ({"faults": ["lamp:drop"], "ports": ["lamp=COM1"]}, "is on the real port COM1"),
        ({"slot": "A"}, "has no slot 'A'"),
    ],
)
def test_a_bad_option_is_explained(load, overrides, message):
    with pytest.raises(ConfigError) as error:
        load(LAMP, **overrides)
    assert message in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_saved_by_notepad_reads_the_same(load, encoding):
    assert load('[station]\r\nname = "Prüfplatz"\r\n'.encode(encoding)).name == "Prüfplatz"


def test_a_code_page_in_comments_and_escapes_in_text_do_no_harm(load):
    station = load(b'# Pr\xfcfplatz\n[params]\nend = "\\r\\n" # \xb0C\nimage = "C:\\\\fw\\\\a.bin"')
    assert station.document.params == {"end": "\r\n", "image": "C:\\fw\\a.bin"}


def test_a_slot_overrides_ports_and_keys(load):
    slots = LAMP + '[slots.left]\nlamp = "COM1"\n[slots.right]\nlamp = { port = "COM2", baudrate = 300 }'
    left, right = (load(slots, slot=slot).devices["lamp"] for slot in (None, "right"))
    assert (left.port, left.settings.baudrate, right.port, right.settings.baudrate) == (
        "COM1",
        9600,
        "COM2",
        300,
    )


def test_params_keep_their_type_and_their_digits(load, tmp_path):
    typed = ["count=5", "version=1.10", "model=42", "ids=1, 2", "limit="]
    params = Params(load('[params]\nmodel = "A"\nimage = "fw/a.bin"\nlimit = 3\nold = 1.10', params=typed))
    assert (params["count"], params["version"], params["model"]) == (5, "1.10", "42")
    assert (params.texts("ids"), params.number("limit", None), params.get("absent", 7)) == (
        ["1", "2"],
        None,
        7,
    )
    assert params.path("image") == tmp_path / "fw/a.bin"
    with pytest.raises(ConfigError, match="whole number from 1 to 4"):
        params.integer("count", low=1, high=4)
    with pytest.raises(ConfigError, match='text in "quotes"'):
        params.text("old")


def test_a_misspelt_param_is_pointed_out(load):
    params = Params(load("[params]\nstlye = 1\nnoise_limt = 2"))
    with pytest.raises(ConfigError, match="Is 'stlye' a misspelling"):
        params.text("style")
    params.number("noise_limit", None)
    assert "'noise_limt'. Did you mean 'noise_limit'?" in unread_param_warnings(params)[1]


def test_a_pool_keeps_its_devices_rules_whatever_its_name(load):
    assert load(STATION.replace("serials.lamp", "serials.boards")).pools[0].write_once


@needs_pty
def test_a_plain_script_opens_a_device_alone_and_leaves_it_safe(tmp_path):
    emulator = LampEmulator()
    with on_pty(emulator) as port:
        (tmp_path / "alias").symlink_to(port)
        with open_device("lamp", port, trace=tmp_path / "trace.jsonl") as lamp:
            assert lamp.volts() == 12
            with pytest.raises(PortError, match="busy"), open_device("lamp", str(tmp_path / "alias")):
                pass
    assert emulator.heard == ["volts", "off"]
    assert "ask volts" in (tmp_path / "trace.jsonl").read_text()
