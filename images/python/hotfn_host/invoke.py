"""Calls another function of the app, through the agent's socket."""

from __future__ import annotations

import math
import os
import re
import socket
import sys
from urllib.parse import quote

from .bodies import encode, from_json
from .wire import READ_BYTES, Headers, Message, Parser

MAX_RESULT_MB = 64
BUSY_RETRY_SECONDS = 0.01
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


class Invocation:
    """One request, on a connection of its own."""

    def __init__(self, name: str, payload: object, token: str | None, queue: Headers) -> None:
        self._path = os.environ.get("FN_AGENT_SOCKET", "")
        if not self._path or token is None:
            raise RuntimeError("to call another function, write `service_account: true` in func.yml")
        content_type, body = encode(payload)
        headers = {"Host": "localhost", "Connection": "close", "Authorization": f"Bearer {token}"}
        if content_type:
            headers["Content-Type"] = content_type
        headers |= {**queue, "Content-Length": str(len(body))}
        lines = "".join(f"{key}: {value}\r\n" for key, value in headers.items())
        self._request = f"POST /invoke/{quote(name, '')} HTTP/1.1\r\n{lines}\r\n".encode() + body
        self._name = name
        self._is_queued = bool(queue)
        self._parser = Parser()
        self._received = 0

    def run(self) -> object:
        """Gives the result, or on an event loop something to await for it."""
        return self._run_on_loop() if is_on_loop() else self._run_blocking()

    def _run_blocking(self) -> object:
        with socket.socket(socket.AF_UNIX) as agent:
            agent.settimeout(None)
            agent.connect(self._path)
            try:
                agent.sendall(self._request)
            except ConnectionError:
                pass  # The agent may refuse a request before it has read all of it.
            while not (response := self._feed(agent.recv(READ_BYTES))):
                pass
        return self._result(response)

    async def _run_on_loop(self) -> object:
        import asyncio

        loop = asyncio.get_running_loop()
        with socket.socket(socket.AF_UNIX) as agent:
            agent.setblocking(False)
            while True:
                try:
                    agent.connect(self._path)
                    break
                except BlockingIOError:  # The agent's listen backlog is full.
                    await asyncio.sleep(BUSY_RETRY_SECONDS)
            try:
                await loop.sock_sendall(agent, self._request)
            except ConnectionError:
                pass  # As above.
            while not (response := self._feed(await loop.sock_recv(agent, READ_BYTES))):
                pass
        return self._result(response)

    def _feed(self, data: bytes) -> Message | None:
        self._received += len(data)
        if not data:
            raise ConnectionError(f"calling {self._name} failed: its answer was cut short")
        if self._received > MAX_RESULT_MB << 20:
            raise ValueError(f"calling {self._name} failed: its result is over {MAX_RESULT_MB} MB")
        return self._parser.feed(data)

    def _result(self, response: Message) -> object:
        start, headers, body = response
        status = int(start.split(" ")[1])
        if status >= 400:
            raise InvokeError(self._name, status, headers, body)
        result = parse_body(headers, body)
        return result["call_id"] if self._is_queued and isinstance(result, dict) else result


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


def is_on_loop() -> bool:
    # Code that runs on a loop has imported the module, which is slow to import for the rest.
    if "asyncio" not in sys.modules:
        return False
    import asyncio

    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
