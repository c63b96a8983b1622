"""Masks an answer that is a secret. A plan can name it as one only after it has been recorded."""

import json
from collections.abc import Iterable
from pathlib import Path

from pytest_devices._common.atomic import write_atomically
from pytest_devices._common.secrets import MASK, scrub, scrub_value
from pytest_devices.errors import RecordError
from pytest_devices.records.model import Prompt

_FREE_TEXT = ("text", "scan")


def mask_answers(prompts: Iterable[Prompt]) -> bool:
    """Say whether any of them holds a secret."""
    found = False
    for prompt in prompts:
        if prompt.kind in _FREE_TEXT and isinstance(prompt.answer, str):
            prompt.answer = _masked(prompt.answer)
            found |= MASK in prompt.answer
    return found


def mask_traced_answers(trace: Path) -> None:
    """For a trace that is closed."""
    try:
        # A last line that a full disk has cut short is left out.
        *lines, _ = trace.read_bytes().split(b"\n")
        write_atomically(trace, b"".join(_masked_line(each) + b"\n" for each in lines))
    except OSError as error:
        raise RecordError(
            f"Cannot write the trace {trace}: {error.strerror}. Free some space or fix its rights."
        ) from None


def _masked_line(line: bytes) -> bytes:
    if b'"device": "operator", "kind": "input"' not in line:
        return line
    entry = json.loads(line)
    if entry["name"] in _FREE_TEXT:
        entry["value"] = _masked(entry["value"])
        entry["meaning"] = scrub(entry["meaning"])
    return json.dumps(entry).encode()


def _masked(answer: str) -> str:
    return MASK if scrub(answer.strip()) == MASK else scrub_value(answer)
