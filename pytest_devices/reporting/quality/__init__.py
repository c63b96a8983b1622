"""Yield, throughput and capability over many runs, as one self-contained page."""

from pytest_devices.reporting.quality.analysis import analyse
from pytest_devices.reporting.quality.page import render_page
from pytest_devices.store.opening import open_database
from pytest_devices.store.queries import RunFilter

__all__ = ["quality_page"]


def quality_page(database: str, run_filter: RunFilter) -> str:
    """The page for a database's real runs, or for its emulated ones if the filter's `emulated` is True."""
    with open_database(database) as opened:
        return render_page(analyse(opened, run_filter))
