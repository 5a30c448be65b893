"""Serves the handler that FN_HANDLER names, or waits as a spare to be sent code."""

from __future__ import annotations

import json
import os
import socket
import sys
import time
from collections.abc import Callable

from .failure import failure_reply, report_failure
from .handler import Function
from .load import compile_handler, import_handler
from .logs import Logs
from .server import Listener, serve_connection
from .wire import Headers, Reply

NOT_A_SERVER = (
    "a handler does not listen on $PORT. In func.yml, remove `format: port`, "
    "or write the server's command as `entrypoint`"
)


class Host:
    """A spare's first request has `Fn-Intent: load`, and holds `{handler, env}` and the code."""

    def __init__(self, logs: Logs, function: Function | None = None) -> None:
        self._logs = logs
        self.function = function
        self._blank = function is None
        self.concurrency = read_concurrency() if function else 1

    def respond(self, headers: Headers, body: bytes) -> Reply:
        output = self._logs.enter_call(headers.get("fn-call-id", ""))
        try:
            if self.function:
                return self.function(headers, body)
            if not self._blank or headers.get("fn-intent") != "load":
                raise RuntimeError('no function is loaded: name one with "handler" in func.yml')
            return self._load(body)
        except BaseException as error:  # sys.exit() in a handler fails only its call.
            return failure_reply(error)
        finally:
            self._logs.leave_call(output)

    def _load(self, body: bytes) -> Reply:
        # Code that fails to load has run all the same, so no other code may follow it.
        self._blank = False
        line, _, code = body.partition(b"\n")
        settings = json.loads(line)
        os.environ.update(settings["env"])
        if "TZ" in settings["env"]:
            time.tzset()
        source, name = code.decode("utf-8-sig"), settings["handler"]
        self.function = load_function(lambda: compile_handler(source, name), self._logs)
        self.concurrency = read_concurrency()
        return True, "", b""


def load_function(load: Callable[[], Callable[..., object]], logs: Logs | None = None) -> Function:
    if os.environ.get("FN_INTEGRATION") != "aws":
        return Function(load(), logs)

    from . import aws  # It imports logging, which is slow.

    aws.prepare()
    return aws.AwsFunction(load())


def read_concurrency() -> int:
    return int(os.environ.get("FN_CONCURRENCY") or 1)


def warm_up(logs: Logs) -> None:
    """Loads and calls a function of our own, so that a caller does not wait for first uses."""
    load = b'{"handler":"f","env":{}}\ndef f(event): return event'
    ours, theirs = socket.socketpair()
    with ours, theirs:
        for intent, body in (b"load", load), (b"", b"{}"):
            head = b"POST /call HTTP/1.1\r\nFn-Intent: %s\r\nContent-Length: %d\r\n\r\n"
            ours.sendall(head % (intent, len(body)) + body)
        ours.shutdown(socket.SHUT_WR)
        serve_connection(theirs, Host(logs).respond, until=lambda: False)


def run() -> None:
    if os.environ.get("FN_FORMAT") == "port":
        sys.exit(NOT_A_SERVER)
    logs = Logs()
    function = None
    if name := os.environ.get("FN_HANDLER", ""):
        try:
            function = load_function(lambda: import_handler(name))
        except Exception as error:
            report_failure(error)
            sys.exit(1)
    else:
        warm_up(logs)
    host, listener = Host(logs, function), Listener()
    opened = None
    if host.concurrency == 1:
        # A spare learns its concurrency only when it is loaded.
        opened = listener.serve(host.respond, until=lambda: host.concurrency > 1)

    from .concurrent_server import Calls, serve_concurrently  # asyncio is slow to import.

    assert host.function
    logs.start_concurrency()
    serve_concurrently(listener, Calls(host.function, logs, host.concurrency), opened)
