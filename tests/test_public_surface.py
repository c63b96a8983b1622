import re
from importlib import import_module

from tests.support import ROOT
from tests.surface import LISTING, MODULES, surface


def test_nothing_public_has_gone_or_come_unnoticed():
    listed, found = set(LISTING.read_text(encoding="utf-8").splitlines()), surface()
    assert not listed - found, "users' programs rely on these; only an optional argument may be added to one"
    assert not found - listed, "document these and run `python -m tests.surface`, or make them private"


def test_the_manual_names_all_that_is_exported():
    words = set(re.findall(r"\w+", "".join(path.read_text("utf-8") for path in ROOT.glob("docs/**/*.md"))))
    assert [
        (module, name) for module in MODULES for name in import_module(module).__all__ if name not in words
    ] == []
