"""The orders that the panel's page, a PLC or an MES gives the line."""

import json
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BeforeValidator, Field
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from pytest_devices._common.secrets import scrub
from pytest_devices._common.settings import Settings, validate
from pytest_devices.errors import DevicesError
from pytest_devices.line.line import Line, NotNowError, Shift
from pytest_devices.line.panel.guard import refusal
from pytest_devices.line.panel.state import Json, describe

_LARGEST_BODY = 16 * 1024
_FRESH = {"Cache-Control": "no-store"}


def _as_text(value: object) -> object:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return str(value) if isinstance(value, int | float) else value


Text = Annotated[str, BeforeValidator(_as_text), Field(max_length=1000)]


class Start(Settings):
    label: Text | None = None
    slot: Text | None = None
    operator: Text | None = None
    lot: Text | None = None


class Answer(Settings):
    prompt: str
    answer: Text


class Abort(Settings):
    slot: Text | None = None
    id: str | None = None


class ShiftChange(Settings):
    operator: Text | None = None
    lot: Text | None = None
    reset: bool = False


def api_routes(line: Line) -> list[Route]:
    def state(_request: Request) -> Response:
        return Response(json.dumps(describe(line)), media_type="application/json", headers=_FRESH)

    def start(order: Start) -> Json:
        unit = line.start(order.label, slot=order.slot, operator=order.operator, lot=order.lot)
        return {"id": unit.request.id, "slot": unit.slot}

    def change_shift(order: ShiftChange) -> None:
        with line.changed:
            if order.operator is not None:
                line.operator = order.operator.strip() or None
            if order.lot is not None:
                line.lot = order.lot.strip() or None
            if order.reset:
                line.shift = Shift()

    return [
        Route("/api/state", state),
        _order("start", Start, start),
        _order("answer", Answer, lambda order: line.answer(order.prompt, order.answer)),
        _order("abort", Abort, lambda order: line.abort(order.slot, order.id)),
        _order("shift", ShiftChange, change_shift),
        _order("resume", Settings, lambda _: line.resume()),
    ]


def _order(name: str, form: type[Settings], obey: Callable[[Any], Json | None]) -> Route:
    async def endpoint(request: Request) -> Response:
        body = await _read(request)
        if isinstance(body, Response):
            return body
        try:
            return JSONResponse(await run_in_threadpool(obey, validate(form, body, "The request", "")) or {})
        except DevicesError as error:
            return refusal(409 if isinstance(error, NotNowError) else 400, scrub(str(error)))

    return Route(f"/api/{name}", endpoint, methods=["POST"])


async def _read(request: Request) -> Json | Response:
    body = b""
    try:
        async for piece in request.stream():
            if len(body := body + piece) > _LARGEST_BODY:
                return refusal(413, f"A request has at most {_LARGEST_BODY:,} bytes.")
        if body and not request.headers.get("content-type", "").lower().startswith("application/json"):
            return refusal(415, "Send the header Content-Type: application/json.")
        order = json.loads(body or b"{}")
    except (ValueError, RecursionError, ClientDisconnect):
        order = None
    return order if isinstance(order, dict) else refusal(400, 'Send a JSON object, such as {"label": "B-1"}.')
