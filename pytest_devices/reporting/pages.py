"""What every self-contained page shares: the Jinja environment and `templates/base.css`.

A page's template has `<style>{% include "base.css" %}</style>`, and is written with `write_page`.
"""

import contextlib
import functools
from importlib.util import cache_from_source
from pathlib import Path

import jinja2
from jinja2.bccache import Bucket

from pytest_devices._common.atomic import make_folder, write_atomically
from pytest_devices._common.terminal import visible
from pytest_devices.errors import ConfigError, RecordError
from pytest_devices.reporting import wording

TEMPLATES = Path(__file__).with_name("templates")


class _CompiledTemplates(jinja2.FileSystemBytecodeCache):
    """Each unit has a new process, and compiling costs more than rendering. The folder may be read-only."""

    def load_bytecode(self, bucket: Bucket) -> None:
        try:
            super().load_bytecode(bucket)
        except Exception:  # whatever pickle and marshal make of a file that a power cut has torn
            bucket.reset()

    def dump_bytecode(self, bucket: Bucket) -> None:
        with contextlib.suppress(OSError):
            Path(self.directory).mkdir(parents=True, exist_ok=True)
            super().dump_bytecode(bucket)


@functools.cache
def environment(folder: Path = TEMPLATES) -> jinja2.Environment:
    """Escapes every value, and shows control characters as `\\x1b`."""
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(folder),
        autoescape=True,
        finalize=visible,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
        bytecode_cache=_CompiledTemplates(
            str(Path(cache_from_source(__file__)).parent), f"jinja-{jinja2.__version__}-%s.cache"
        ),
    )
    pages.filters.update(
        number=wording.number, as_typed=wording.as_typed, seconds=wording.seconds, moment=wording.moment
    )
    return pages


def render(template: str, **values: object) -> str:
    return environment().get_template(template).render(values)


def page_path(given: Path, default_name: str) -> Path:
    path = given / default_name if given.is_dir() else given
    if path.suffix.lower() not in (".html", ".htm"):  # nor can a slip then replace the database
        raise ConfigError(f"The page is HTML, so {path} cannot be its name. Name it such as {default_name}.")
    return path


def is_whole(path: Path) -> bool:
    """Whether a page is there, and has been neither torn nor filled with NULs by a power cut."""
    try:
        page = path.read_bytes()
    except OSError:
        return False
    return page.rstrip().endswith(b"</html>") and b"\0" not in page


def write_page(path: Path, page: str) -> None:
    try:
        make_folder(path.parent)
        write_atomically(path, page.encode(errors="backslashreplace"))
    except OSError as error:
        raise RecordError(
            f"Cannot write {path}: {error.strerror}. Free some space, fix its rights or choose another place."
        ) from None
