"""Lists what users' programs may rely on. After adding to it: python -m tests.surface"""

import inspect
import re
from importlib import import_module
from importlib.metadata import distribution
from pathlib import Path

import typer

from pytest_devices import Driver, cli
from pytest_devices.line.panel.api import api_routes
from pytest_devices.plugin import entry, fixtures
from pytest_devices.plugin.operator import Operator
from pytest_devices.plugin.serials import Serials
from pytest_devices.station.params import Params
from pytest_devices.station.schema import Document

LISTING = Path(__file__).with_name("public_surface.txt")
_PACKAGES = sorted(
    path.parent.name for path in Path(cli.__file__).parent.parent.glob("devices/*/__init__.py")
)
MODULES = [
    "pytest_devices",
    "pytest_devices.modbus",
    *(f"pytest_devices.devices.{each}" for each in _PACKAGES),
]
_FIXTURE_TYPES = [fixtures.Station, fixtures.Unit, fixtures.Measure, Operator, Params, Serials]


def _call(name, function):
    """Without annotations and the defaults' values, which differ between versions of Python."""
    parameters = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else ...)
        for each in inspect.signature(function).parameters.values()
        if each.name not in ("self", "cls")
    ]
    return f"{name}{inspect.Signature(parameters)}".replace("=Ellipsis", "=")


def _members(name, kind):
    ours = [each for each in kind.__mro__ if each.__module__.startswith("pytest_devices")]
    for base in (each for each in ours if each is not Driver or kind is Driver):
        for member in {*vars(base), *inspect.get_annotations(base)}:
            if member == "__call__" or not member.startswith(("_", "model_")):
                value = getattr(kind, member, None)
                yield _call(f"{name}.{member}", value) if inspect.isfunction(value) else f"{name}.{member}"


def _python():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            value, short = getattr(module, name), f"{module.__name__.rpartition('.')[2]}.{name}"
            yield _call(short, value) if inspect.isfunction(value) else short
            if inspect.isclass(value):
                yield from _members(short, value)
    for kind in _FIXTURE_TYPES:
        yield from _members(f"fixture {kind.__name__.lower()}", kind)


def _flags(name, command):
    for parameter in command.params:
        yield from (f"{name} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts))
    for inner, each in getattr(command, "commands", {}).items():
        yield from _flags(f"{name} {inner}", each)


def _commands():
    for name in cli.COMMANDS:
        module = import_module(f"pytest_devices.cli.{name}")
        app = getattr(module, "app", None)
        if app is None:
            app = typer.Typer(add_completion=False)
            app.command()(module.command)
        yield from (
            each
            for each in _flags(f"command {name}", typer.main.get_command(app))
            if "completion" not in each
        )


def _keys():
    schema = Document.model_json_schema()
    for table, form in {"file": schema, **schema["$defs"]}.items():
        yield from (f"key {table}.{key}" for key in form.get("properties", ()))
    for point in distribution("pytest-devices").entry_points.select(group="pytest_devices.devices"):
        name, kind = point.name, point.load()
        yield from (f"key {name}.{key}" for key in kind.settings.model_fields)
        yield from (f"key {name}.emulator.{key}" for key in kind.emulator_settings.model_fields)
        yield from (f"fault {name}:{fault.name}" for fault in kind.faults)


def surface():
    options = re.findall(r'"(--station[\w-]*)"', inspect.getsource(entry))
    markers = (f"marker {text.partition(':')[0]}" for text in entry._MARKERS)
    routes = (f"route {route.path}" for route in api_routes(None))
    return {*_python(), *_commands(), *_keys(), *(f"option {each}" for each in options), *markers, *routes}


if __name__ == "__main__":
    LISTING.write_text("".join(f"{line}\n" for line in sorted(surface())), encoding="utf-8")
