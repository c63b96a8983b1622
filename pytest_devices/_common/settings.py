"""Validated tables of settings, with errors that name the file, the key and the nearest spelling."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from pytest_devices._common.spelling import suggest
from pytest_devices.errors import ConfigError


class Settings(BaseModel):
    """One table of a station file. An unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


SettingsT = TypeVar("SettingsT", bound=Settings)


def validate(model: type[SettingsT], table: object, source: object, key: str) -> SettingsT:
    """Check `table`, found at the dotted `key` of the file `source`."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        # A misspelt key also leaves the right one missing; the misspelling is the cause.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise ConfigError(f"{source}: {_explain(model, problems[0], key)}") from None


def _explain(model: type[BaseModel], problem: Mapping[str, Any], prefix: str) -> str:
    location = [str(part) for part in problem["loc"]]
    key = ".".join(filter(None, [prefix, *location]))
    match problem["type"]:
        case "extra_forbidden":
            return f"unknown key '{key}'. {suggest(location[-1], _keys_at(model, location[:-1]))}"
        case "missing":
            return f"the key '{key}' is missing. Add it."
        case "model_type" | "dict_type":
            return f"'{key}' must be a table. Write it as [{key}] with its keys below."
        case "string_type":
            return f"'{key}' is {problem['input']!r}. It must be text, in \"quotes\"."
        case "value_error":
            return f"'{key}': {str(problem['ctx']['error']).rstrip('.')}."
    return f"'{key}' is {problem['input']!r}. {problem['msg'].replace('Input', 'It', 1)}."


def _keys_at(model: type[BaseModel], location: list[str]) -> list[str]:
    for part in location:
        if field := model.model_fields.get(part):
            candidates = (field.annotation, *getattr(field.annotation, "__args__", ()))
            tables = (each for each in candidates if isinstance(each, type) and issubclass(each, BaseModel))
            model = next(tables, model)
    return list(model.model_fields)
