"""Serves the handler that FN_HANDLER names, or waits as a spare to be sent code."""

from __future__ import annotations

import json
import os
import socket
import sys
import time
import traceback

from .handler import JSON, Function
from .load import compile_handler, import_handler
from .logs import Logs
from .server import Headers, Reply, serve, serve_connection

HOST_FOLDER = os.path.dirname(__file__)
MAX_MESSAGE = 8192
MAX_FRAMES = 50


class Host:
    """A spare's first request has `Fn-Intent: load`, and holds `{handler, env}` and the code."""

    def __init__(self, logs: Logs, function: Function | None = None) -> None:
        self._logs = logs
        self._function = function
        self._blank = function is None

    def respond(self, headers: Headers, body: bytes) -> Reply:
        self._logs.enter_call(headers.get("fn-call-id", ""))
        try:
            if self._function:
                return self._function(headers, body)
            if not self._blank or headers.get("fn-intent") != "load":
                raise RuntimeError('no function is loaded: name one with "handler" in func.yml')
            return self._load(body)
        except BaseException as error:  # sys.exit() in a handler fails only its call.
            return False, JSON, json.dumps(report_failure(error)).encode()
        finally:
            self._logs.flush()

    def _load(self, body: bytes) -> Reply:
        # Code that fails to load has run all the same, so no other code may follow it.
        self._blank = False
        line, _, code = body.partition(b"\n")
        settings = json.loads(line)
        os.environ.update(settings["env"])
        if "TZ" in settings["env"]:
            time.tzset()
        handler = compile_handler(code.decode("utf-8-sig"), settings["handler"])
        self._function = Function(handler, self._logs)
        return True, "", b""


def report_failure(error: BaseException) -> dict[str, object]:
    """Logs what a function raised, and describes it for the agent, without the host's frames."""
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [
        frame
        for frame in report.stack
        if not frame.filename.startswith((HOST_FOLDER, "<frozen importlib"))
    ]
    print("".join(report.format()), end="", file=sys.stderr)
    # The report survives an exception whose __str__ raises, but drops a syntax error's line.
    message = str(error if isinstance(error, SyntaxError) else report)
    return {
        "errorMessage": message[:MAX_MESSAGE],
        "errorType": type(error).__name__,
        "stackTrace": [frame.strip() for frame in report.stack.format()[-MAX_FRAMES:]],
    }


def warm_up(logs: Logs) -> None:
    """Loads and calls a function of our own, so that a caller does not wait for first uses."""
    load = b'{"handler":"f","env":{}}\ndef f(event): return event'
    ours, theirs = socket.socketpair()
    with ours:
        for intent, body in (b"load", load), (b"", b"{}"):
            head = b"POST /call HTTP/1.1\r\nFn-Intent: %s\r\nContent-Length: %d\r\n\r\n"
            ours.sendall(head % (intent, len(body)) + body)
        ours.shutdown(socket.SHUT_WR)
        serve_connection(theirs, Host(logs).respond)


def run() -> None:
    logs = Logs()
    function = None
    if name := os.environ.get("FN_HANDLER"):
        try:
            function = Function(import_handler(name))
        except Exception as error:
            report_failure(error)
            sys.exit(1)
    else:
        warm_up(logs)
    serve(Host(logs, function).respond)
