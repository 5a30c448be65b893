"""Calls another function of the app, through the agent's socket."""

from __future__ import annotations

import math
import re
from urllib.parse import quote

from .agent_socket import AgentRequest, authorization
from .bodies import encode, from_json
from .wire import Headers

QUOTED_LENGTH = 200


class InvokeError(Exception):
    """A call that failed, or that was answered with a status of 400 or more."""

    def __init__(self, name: str, status: int, headers: Headers, body: bytes) -> None:
        self.status = status
        self.body = parse_body(headers, body)
        # None when the function chose the status.
        self.code = headers.get("fn-error-code")
        fields = self.body if self.code and isinstance(self.body, dict) else {}
        self.call_id: str | None = fields.get("call_id") or headers.get("fn-call-id")
        self.error_type: str | None = fields.get("errorType")
        self.error_message: str | None = fields.get("errorMessage")
        if self.error_message is None:
            cause = fields.get("message") or body[:QUOTED_LENGTH].decode(errors="replace")
        else:
            cause = f"{self.error_type or 'Error'}: {self.error_message}"
        super().__init__(f"calling {name} failed with status {status}{cause and f': {cause}'}")


def invoke(name: str, payload: object, token: str | None, queue: Headers) -> object:
    """Gives the result, or on an event loop something to await for it."""
    headers = {**authorization(token, "call another function"), **queue}
    content_type, body = encode(payload)
    if content_type:
        headers["Content-Type"] = content_type

    def read(status: int, received: Headers, answer: bytes) -> object:
        if status >= 400:
            raise InvokeError(name, status, received, answer)
        result = parse_body(received, answer)
        return result["call_id"] if queue and isinstance(result, dict) else result

    return AgentRequest(f"calling {name}", f"/invoke/{quote(name, '')}", headers, body, read).run()


def queue_headers(async_: bool, delay: float | None, idempotency_key: str | None) -> Headers:
    if not async_:
        if delay is None and idempotency_key is None:
            return {}
        raise TypeError("delay and idempotency_key are for queued calls: add async_=True")
    headers = {"Fn-Invoke-Type": "detached"}
    if delay is not None:
        if not isinstance(delay, (int, float)) or not 0 <= delay < math.inf:
            raise ValueError(f"delay must be a number of seconds, not {delay!r}")
        headers["Fn-Delay"] = str(delay)
    if idempotency_key is not None:
        if re.search(r"[\x00-\x1f\x7f]", str(idempotency_key)):
            raise ValueError("idempotency_key has a character that HTTP forbids")
        headers["Idempotency-Key"] = str(idempotency_key)
    return headers


def parse_body(headers: Headers, body: bytes) -> object:
    media_type = headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type.startswith("text/"):
        return body.decode(errors="replace")
    if not media_type.endswith(("/json", "+json")):
        return body if media_type or body else None
    try:
        return from_json(body.decode())
    except ValueError:
        return body.decode(errors="replace")
