"""Calls an `(event)` or `(event, context)` handler and encodes what it returns."""

from __future__ import annotations

import binascii
import json
import os
import time
from collections.abc import Awaitable, Callable
from datetime import datetime
from types import FunctionType
from typing import TYPE_CHECKING, Any

from .bodies import JSON, decode, encode, to_json
from .logs import Logs
from .wire import Headers, Reply

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop

TAKES_VARARGS = 0x04


class Context:
    def __init__(self, headers: Headers, body: bytes, identity: tuple[str, ...]) -> None:
        self.request_id = headers.get("fn-call-id", "")
        self.function_name, self.function_version, memory = identity
        self.memory_limit_in_mb = int(memory or 0)
        self.token = headers.get("fn-service-token")
        self.traceparent = headers.get("traceparent") or headers.get("fn-http-h-traceparent")
        self._deadline = headers.get("fn-deadline", "")
        self._is_event = headers.get("fn-intent") == "event"
        self._body = body

    @property
    def raw_body(self) -> bytes:
        """The request's body, byte for byte, as a signature is checked against."""
        if not self._is_event:
            return self._body
        event = json.loads(self._body)
        text: str = event["body"]
        return binascii.a2b_base64(text) if event["isBase64Encoded"] else text.encode()

    def get_remaining_time_in_millis(self) -> int:
        deadline = datetime.fromisoformat(self._deadline.replace("Z", "+00:00"))
        return max(0, int((deadline.timestamp() - time.time()) * 1000))

    def invoke(
        self,
        name: str,
        payload: object = None,
        *,
        async_: bool = False,
        delay: float | None = None,
        idempotency_key: str | None = None,
    ) -> Any:
        """Calls another function of the app. In `async def`, await what this returns."""
        from .invoke import invoke, queue_headers  # Only some functions need it.

        return invoke(name, payload, self.token, queue_headers(async_, delay, idempotency_key))

    def emit(
        self,
        type: str,
        data: object = None,
        *,
        subject: str | None = None,
        id: str | None = None,
        source: str | None = None,
    ) -> Any:
        """Sends an event to the app, and gives its id. In `async def`, await what this returns."""
        from .emit import emit  # Only some functions need it.

        return emit(type, data, self.token, {"subject": subject, "id": id, "source": source})


class Function:
    """`logs` is given for source code, whose payload and result are JSON except in a raw call."""

    def __init__(self, handler: Callable[..., object], logs: Logs | None = None) -> None:
        self.handler = handler
        self._logs = logs
        self._arity = arity_of(handler)
        self._loop: AbstractEventLoop | None = None
        names = "FN_FN_ID", "FN_REVISION_ID", "FN_MEMORY"
        self._identity = tuple(os.environ.get(name, "") for name in names)

    def __call__(self, headers: Headers, body: bytes) -> Reply:
        """Runs a whole call on this thread."""
        result = self.start(headers, body)
        if isinstance(result, Awaitable):
            result = self._wait_for(result)
        return self.encode(headers, result)

    def start(self, headers: Headers, body: bytes) -> object:
        """Calls the handler, whose result may have to be awaited."""
        is_empty_json = not body and self._is_json(headers)
        event = {} if is_empty_json else decode(body, headers.get("content-type"))
        return self.handler(*(event, Context(headers, body, self._identity))[: self._arity])

    def encode(self, headers: Headers, result: object) -> Reply:
        if result is None and self._logs and (printed := self._logs.last_json()):
            return True, JSON, printed
        if self._is_json(headers):
            return True, JSON, to_json(result).encode()
        return (True, *encode(result))

    def _is_json(self, headers: Headers) -> bool:
        return self._logs is not None and headers.get("fn-intent") != "raw"

    def _wait_for(self, result: Awaitable[object]) -> object:
        # One loop serves every call, so that connections opened on it stay usable.
        if self._loop is None:
            import asyncio  # Slower to import than all the rest of the host.

            self._loop = asyncio.new_event_loop()
            asyncio.set_event_loop(self._loop)
        return self._loop.run_until_complete(result)


def arity_of(handler: Callable[..., object]) -> int:
    """How many of `event` and `context` the handler takes."""
    if isinstance(handler, FunctionType) and not hasattr(handler, "__wrapped__"):
        code = handler.__code__
        return 2 if code.co_flags & TAKES_VARARGS else min(code.co_argcount, 2)

    import inspect  # Too slow to import for the plain functions above.

    signature = inspect.signature(handler)
    for count in (2, 1):
        try:
            signature.bind(*[None] * count)
            return count
        except TypeError:
            continue
    return 0
