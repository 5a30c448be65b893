"""Calls an `(event)` or `(event, context)` handler and encodes what it returns."""

from __future__ import annotations

import binascii
import json
import os
import sys
import time
from collections.abc import Awaitable, Callable
from datetime import datetime
from types import FunctionType
from typing import TYPE_CHECKING

from .logs import Logs, refuse_constant
from .server import Headers, Reply

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop

JSON = "application/json"
BYTES = "application/octet-stream"
TAKES_VARARGS = 0x04


def encode_decimal(value: object) -> object:
    """Database clients give numbers as Decimals, which Lambda's handlers return as they are."""
    # A function that has one has imported the module, which is slow to import for the rest.
    decimal = sys.modules.get("decimal")
    if decimal is None or not isinstance(value, decimal.Decimal):
        raise TypeError(f"Object of type {type(value).__name__} is not JSON serializable")
    is_whole = value.is_finite() and value.as_tuple().exponent >= 0
    return int(value) if is_whole else float(value)


to_json = json.JSONEncoder(allow_nan=False, separators=(",", ":"), default=encode_decimal).encode
from_json = json.JSONDecoder(parse_constant=refuse_constant).decode


class Context:
    def __init__(self, headers: Headers, body: bytes, identity: tuple[str, ...]) -> None:
        self.request_id = headers.get("fn-call-id", "")
        self.function_name, self.function_version, memory = identity
        self.memory_limit_in_mb = int(memory or 0)
        self.token = headers.get("fn-service-token")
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


class Function:
    """`logs` is given for source code, whose payload and result are JSON except in a raw call."""

    def __init__(self, handler: Callable[..., object], logs: Logs | None = None) -> None:
        self._handler = handler
        self._logs = logs
        self._arity = arity_of(handler)
        self._loop: AbstractEventLoop | None = None
        names = "FN_FN_ID", "FN_REVISION_ID", "FN_MEMORY"
        self._identity = tuple(os.environ.get(name, "") for name in names)

    def __call__(self, headers: Headers, body: bytes) -> Reply:
        as_json = self._logs is not None and headers.get("fn-intent") != "raw"
        event = {} if as_json and not body else decode(body, headers.get("content-type"))
        result = self._handler(*(event, Context(headers, body, self._identity))[: self._arity])
        if isinstance(result, Awaitable):
            result = self._wait_for(result)

        if result is None and self._logs and (printed := self._logs.last_json()):
            return True, JSON, printed
        if not as_json:
            if result is None:
                return True, "", b""
            if isinstance(result, str):
                return True, "text/plain; charset=utf-8", result.encode()
            if isinstance(result, (bytes, bytearray)):
                return True, BYTES, bytes(result)
        return True, JSON, to_json(result).encode()

    def _wait_for(self, result: Awaitable[object]) -> object:
        # One loop serves every call, so that connections opened on it stay usable.
        if self._loop is None:
            import asyncio  # Slower to import than all the rest of the host.

            self._loop = asyncio.new_event_loop()
            asyncio.set_event_loop(self._loop)
        return self._loop.run_until_complete(result)


def decode(body: bytes, content_type: str | None) -> object:
    """JSON where the body parses, text where it is UTF-8, and bytes otherwise."""
    if content_type == BYTES:
        return body
    try:
        text = body.decode()
    except UnicodeDecodeError:
        return body
    try:
        return from_json(text)
    except ValueError:
        return text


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
