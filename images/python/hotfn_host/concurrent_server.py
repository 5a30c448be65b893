"""Serves calls at once: `async def` handlers on one event loop, and plain ones on threads."""

from __future__ import annotations

import asyncio
import contextvars
import inspect
import resource
import signal
import socket
from collections.abc import Awaitable
from concurrent.futures import ThreadPoolExecutor

from .failure import failure_reply
from .handler import Function
from .logs import Logs
from .server import BACKLOG, Listener
from .wire import Headers, Parser, Reply, frame

# A container may have 512 threads and processes, and the function needs some of its own.
MAX_THREADS = 384


class Calls:
    def __init__(self, function: Function, logs: Logs, concurrency: int) -> None:
        self._function = function
        self._logs = logs
        self._is_async = inspect.iscoroutinefunction(function.handler)
        self._threads = ThreadPoolExecutor(min(concurrency, MAX_THREADS), "call")
        # The loop holds a task only weakly.
        self.tasks: set[asyncio.Task[None]] = set()

    async def answer(self, headers: Headers, body: bytes, transport: asyncio.Transport) -> None:
        output = self._logs.enter_call(headers.get("fn-call-id", ""))
        try:
            reply = await self._run(headers, body)
        except BaseException as error:  # sys.exit() in a handler fails only its call.
            if transport.is_closing() and isinstance(error, asyncio.CancelledError):
                return
            reply = failure_reply(error)
        finally:
            self._logs.leave_call(output)
        if not transport.is_closing():
            for part in frame(reply):
                transport.write(part)

    async def _run(self, headers: Headers, body: bytes) -> Reply:
        if self._is_async:
            result = self._function.start(headers, body)
        else:
            result = await asyncio.get_running_loop().run_in_executor(
                self._threads, contextvars.copy_context().run, self._start_on_thread, headers, body
            )
        if isinstance(result, Awaitable):
            result = await result
        return self._function.encode(headers, result)

    def _start_on_thread(self, headers: Headers, body: bytes) -> object:
        try:
            return self._function.start(headers, body)
        except StopIteration as error:  # A future cannot hold this one, and would never end.
            raise RuntimeError("the handler raised StopIteration") from error


class Connection(asyncio.Protocol):
    """Carries one call at a time. The agent closes it when that call has timed out."""

    _transport: asyncio.Transport

    def __init__(self, calls: Calls) -> None:
        self._calls = calls
        self._parser = Parser()
        self._task: asyncio.Task[None] | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport

    def data_received(self, data: bytes) -> None:
        try:
            message = self._parser.feed(data)
        except ValueError:
            self._transport.abort()
            return
        if message:
            _, headers, body = message
            self._task = asyncio.create_task(self._calls.answer(headers, body, self._transport))
            self._calls.tasks.add(self._task)
            self._task.add_done_callback(self._calls.tasks.discard)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._task:
            self._task.cancel()


def serve_concurrently(listener: Listener, calls: Calls, opened: socket.socket | None) -> None:
    """Serves until SIGTERM. `opened` is the connection on which a spare was loaded."""
    allow_many_files()
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    loop.run_until_complete(
        loop.create_unix_server(lambda: Connection(calls), sock=listener.server, backlog=BACKLOG)
    )
    if opened:
        loop.run_until_complete(loop.connect_accepted_socket(lambda: Connection(calls), opened))

    def stop() -> None:
        if calls.tasks:
            listener.exit_at_once()
        loop.stop()

    if signal.getsignal(signal.SIGTERM) == listener.on_sigterm:
        loop.add_signal_handler(signal.SIGTERM, stop)
    while True:
        try:
            return loop.run_forever()
        except SystemExit:
            # From a task that a call started, it fails that call, which awaits the task.
            if not calls.tasks:
                raise


def allow_many_files() -> None:
    """Each call has a connection, and the usual soft limit is 1,024 files."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 8 * BACKLOG if hard == resource.RLIM_INFINITY else min(8 * BACKLOG, hard)
    if 0 <= soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
