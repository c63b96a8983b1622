"""Reads the markers that sequence a plan, and refuses those that make no sense."""

from typing import Any, NamedTuple

import pytest

from pytest_devices.errors import ConfigError


class RetryGroup(NamedTuple):
    #: The class, or whatever else carries the marker.
    node: Any
    times: int
    power_cycle: bool


def has_marker(item: pytest.Item, name: str) -> bool:
    return item.get_closest_marker(name) is not None


def marked_faults(item: pytest.Item) -> tuple[str, ...]:
    return tuple(str(fault) for marker in item.iter_markers("fault") for fault in marker.args)


def marked_retries(item: pytest.Item) -> int:
    marker = item.get_closest_marker("retry")
    return int(_number(item, "retry", (*marker.args, *marker.kwargs.values(), 1)[0])) if marker else 0


def marked_time_limit(item: pytest.Item, default: float | None) -> float | None:
    marker = item.get_closest_marker("time_limit")
    return (
        _number(item, "time_limit", (*marker.args, *marker.kwargs.values(), default)[0])
        if marker
        else default
    )


def marked_group(item: pytest.Item) -> RetryGroup | None:
    for node, marker in item.iter_markers_with_node("retry_group"):
        given = {"times": 1, "power_cycle": False, **dict(zip(("times",), marker.args, strict=False))}
        given |= marker.kwargs
        if len(given) > 2 or len(marker.args) > 1 or not isinstance(given["power_cycle"], bool):
            raise ConfigError(
                f"{item.nodeid}: write the marker as @pytest.mark.retry_group(2, power_cycle=True)."
            )
        return RetryGroup(node, int(_number(item, "retry_group", given["times"])), bool(given["power_cycle"]))
    return None


def check_markers(item: pytest.Item, *, has_power: bool) -> None:
    marked_retries(item)
    marked_time_limit(item, None)
    if (group := marked_group(item)) and group.power_cycle and not has_power:
        raise ConfigError(
            f"{item.nodeid}: power_cycle=True needs a supply. Name one under [power] in the station file."
        )


def _number(item: pytest.Item, name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 1e9:
        raise ConfigError(f"{item.nodeid}: the marker needs a number, as in @pytest.mark.{name}(2).")
    return value
