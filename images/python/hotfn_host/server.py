"""The http-stream socket, and serving it one call at a time on the main thread, with no timeouts."""

from __future__ import annotations

import atexit
import os
import signal
import sys
from collections.abc import Callable
from socket import AF_UNIX, SOCK_STREAM, socket

from .wire import READ_BYTES, Headers, Parser, Reply, frame

Responder = Callable[[Headers, bytes], Reply]

# The agent opens a connection for each call in flight, of which there may be 1,000.
BACKLOG = 1024


class Listener:
    """Listens where FN_LISTENER says, and removes its files when the process ends."""

    def __init__(self) -> None:
        address = os.environ.get("FN_LISTENER", "")
        if not address.startswith("unix:/"):
            sys.exit(f"FN_LISTENER must be unix:/path/to/socket, not {address!r}")
        path = address.removeprefix("unix:")
        # The agent connects as soon as `path` exists, so the socket is bound under another name and
        # linked once it is writable.
        name = "t" if os.path.basename(path) == "s" else "s"
        bound = os.path.join(os.path.dirname(path), name)
        self._files = path, bound
        self._owner = os.getpid()
        self._in_call = False

        self._remove_files()
        atexit.register(self._remove_files)
        if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            signal.signal(signal.SIGTERM, self.on_sigterm)
        self.server = socket(AF_UNIX, SOCK_STREAM)
        # A function may call socket.setdefaulttimeout, which must not reach our sockets.
        self.server.settimeout(None)
        self.server.bind(bound)
        self.server.listen(BACKLOG)
        os.chmod(bound, 0o666)
        os.symlink(name, path)

    def serve(self, respond: Responder, until: Callable[[], bool]) -> socket:
        """Serves until a reply after which `until` holds, and returns that reply's connection."""

        def track(headers: Headers, body: bytes) -> Reply:
            self._in_call = True
            try:
                return respond(headers, body)
            finally:
                self._in_call = False

        while True:
            connection, _ = self.server.accept()
            connection.settimeout(None)
            if serve_connection(connection, track, until):
                return connection
            connection.close()

    def on_sigterm(self, *_: object) -> None:
        # Exiting runs the function's atexit hooks, but a call would catch it as its own failure.
        if self._in_call:
            self.exit_at_once()
        sys.exit(0)

    def exit_at_once(self) -> None:
        self._remove_files()
        os._exit(0)

    def _remove_files(self) -> None:
        # A child that the function forked must leave the socket alone.
        for file in self._files:
            if os.getpid() == self._owner and os.path.lexists(file):
                os.unlink(file)


def serve_connection(
    connection: socket, respond: Responder, until: Callable[[], bool]
) -> bool:
    """Returns true once `until` holds, and false when the connection has ended."""
    parser = Parser()
    try:
        while data := connection.recv(READ_BYTES):
            while message := parser.feed(data):
                data = b""
                _, headers, body = message
                for part in frame(respond(headers, body)):
                    connection.sendall(part)
                if until():
                    return True
    except (OSError, ValueError):
        pass  # The peer left or sent something else than HTTP. It may connect again.
    return False
