"""What `run` and `panel` share: several products, and the language."""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from pytest_devices.line.launch import Launch

StationsOption = Annotated[
    list[Path],
    typer.Option("--station", metavar="FILE", help="The station file; repeat it for each product."),
]
VariantsOption = Annotated[
    list[str] | None,
    typer.Option("--variant", "--station-variant", metavar="NAME", help="The product variant; repeatable."),
]
LanguageOption = Annotated[
    str | None,
    typer.Option("--language", "--station-language", metavar="CODE", help="en, zh, es, de, or one of yours."),
]


def launches(launch: Launch, stations: list[Path], variants: list[str] | None) -> list[Launch]:
    """One for each variant of each station file."""
    return [
        dataclasses.replace(
            launch, station=station, overrides=dataclasses.replace(launch.overrides, variant=variant or None)
        )
        for station in dict.fromkeys(stations)
        for variant in dict.fromkeys(variants or [""])
    ]
