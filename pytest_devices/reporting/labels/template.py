"""A label's template: checked when the station loads, and filled from a record."""

import re
from pathlib import Path
from typing import Any

import jinja2
import jinja2.meta
from jinja2.sandbox import SandboxedEnvironment

from pytest_devices._common.secrets import MASK, has_secrets
from pytest_devices._common.spelling import suggest
from pytest_devices._common.terminal import visible
from pytest_devices._common.userfiles import MEGABYTE, read_text
from pytest_devices.errors import ConfigError
from pytest_devices.records.model import RunRecord
from pytest_devices.reporting.labels import svg, zpl

_FROM_RECORD = ("serial", "label", "unit", "station", "slot", "product", "variant", "lot", "operator", "id")
_NAMES = (*_FROM_RECORD, "date", "time", "params", "info", "values")
_ENDS = {".zpl": "^XZ", ".svg": "</svg>"}
_DECLARED_ENCODING = re.compile(r"""^(<\?xml[^>]*?)\s+encoding=["'][^"']*["']""")


class LabelTemplate:
    def __init__(self, path: Path) -> None:
        self.path, self.suffix = path, path.suffix.lower()
        if self.suffix not in _ENDS:
            raise ConfigError(f"{path}: a label's template is a .zpl or an .svg file. Name one.")
        # A label is written as UTF-8, whatever its template was saved in.
        source = _DECLARED_ENCODING.sub(r"\1", read_text(path, "label template", MEGABYTE))
        if _ENDS[self.suffix].lower() not in source.lower():
            raise ConfigError(
                f"{path}: the label template has no {_ENDS[self.suffix]}. Is it the right file?"
            )
        environment = SandboxedEnvironment(
            undefined=jinja2.StrictUndefined,
            keep_trailing_newline=True,
            autoescape=self.suffix == ".svg",
            finalize=lambda value: (zpl.hold if self.suffix == ".zpl" else visible)(_unaltered(value)),
        )
        if self.suffix == ".svg":
            environment.globals["barcode"] = lambda value, *box, **named: svg.barcode(
                _unaltered(value), *box, **named
            )
        try:
            used = jinja2.meta.find_undeclared_variables(environment.parse(source))
            self._template = environment.from_string(source)
        except jinja2.TemplateSyntaxError as error:
            raise ConfigError(
                f"{path}, line {error.lineno}: {error.message}. Correct the template."
            ) from None
        for name in sorted(used.difference(_NAMES)):
            raise ConfigError(f"{path}: a label has no '{name}'. {suggest(name, _NAMES)}")

    def fill(self, record: RunRecord) -> bytes:
        language = zpl if self.suffix == ".zpl" else svg
        try:
            text = self._template.render(_facts(record))
            text = zpl.release(text) if self.suffix == ".zpl" else text
        except (jinja2.TemplateError, ConfigError, TypeError, ValueError) as error:
            raise ConfigError(f"{self.path}: {error}") from None
        return str(language.stamped(text) if record.emulated else text).encode()


def _unaltered(value: object) -> object:
    """No label is better than one with a hole in its text."""
    if isinstance(value, str) and value != MASK and MASK in value and has_secrets():
        raise ConfigError(
            f"Part of '{value}' matches a secret and is masked, so the label would be wrong. "
            "Record that text with measure(), and print it from `values`."
        )
    return value


def _facts(record: RunRecord) -> dict[str, Any]:
    def absent(name: str) -> jinja2.Undefined:
        return jinja2.StrictUndefined(f'This unit has no {name}. If it may, write {name} | default("").')

    values = {each.name: each.value for step in record.steps for each in step.measurements}
    given = {name: getattr(record, name) for name in _FROM_RECORD}
    return {name: absent(name) if value is None else value for name, value in given.items()} | {
        "date": record.started[:10],
        "time": record.started[11:16],
        "params": record.params,
        "info": record.info,
        "values": values,
    }
