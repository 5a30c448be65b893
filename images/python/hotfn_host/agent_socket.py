"""Makes a request on the agent's socket, with the token of a call."""

from __future__ import annotations

import os
import socket
import sys
from collections.abc import Callable

from .wire import READ_BYTES, Headers, Message, Parser

MAX_RESULT_MB = 64
BUSY_RETRY_SECONDS = 0.01


class AgentRequest:
    """One POST, on a connection of its own. `action` names it in errors; `read` makes the result."""

    def __init__(
        self,
        action: str,
        path: str,
        headers: Headers,
        body: bytes,
        read: Callable[[int, Headers, bytes], object],
    ) -> None:
        self._path = os.environ["FN_AGENT_SOCKET"]
        sent = {"Host": "localhost", "Connection": "close", **headers, "Content-Length": str(len(body))}
        lines = "".join(f"{key}: {value}\r\n" for key, value in sent.items())
        self._request = f"POST {path} HTTP/1.1\r\n{lines}\r\n".encode() + body
        self._action = action
        self._read = read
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
            raise ConnectionError(f"{self._action} failed: its answer was cut short")
        if self._received > MAX_RESULT_MB << 20:
            raise ValueError(f"{self._action} failed: its result is over {MAX_RESULT_MB} MB")
        return self._parser.feed(data)

    def _result(self, response: Message) -> object:
        start, headers, body = response
        return self._read(int(start.split(" ")[1]), headers, body)


def authorization(token: str | None, purpose: str) -> Headers:
    if token is None or not os.environ.get("FN_AGENT_SOCKET"):
        raise RuntimeError(f"to {purpose}, write `service_account: true` in func.yml")
    return {"Authorization": f"Bearer {token}"}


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
