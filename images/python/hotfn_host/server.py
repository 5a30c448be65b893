"""The http-stream server: one connection and one request at a time, with no timeouts."""

from __future__ import annotations

import atexit
import os
import signal
import socket
import sys
from collections.abc import Callable
from io import BufferedReader

# Header values by lower-case name.
Headers = dict[str, str]
# Whether the function succeeded, the content type, and the body.
Reply = tuple[bool, str, bytes]
Responder = Callable[[Headers, bytes], Reply]

VERSION = "Fn-Fdk-Version: fdk-hotfn-python/0.1.0\r\n"
COPY_LIMIT = 64 * 1024


def serve(respond: Responder) -> None:
    listener = os.environ.get("FN_LISTENER", "")
    if not listener.startswith("unix:/"):
        sys.exit(f"FN_LISTENER must be unix:/path/to/socket, not {listener!r}")
    path = listener.removeprefix("unix:")
    # The agent connects as soon as `path` exists, so the socket is bound under another name and
    # linked once it is writable.
    name = "t" if os.path.basename(path) == "s" else "s"
    bound = os.path.join(os.path.dirname(path), name)
    owner = os.getpid()

    def remove_files() -> None:
        # A child that the function forked must leave the socket alone.
        for file in (path, bound):
            if os.getpid() == owner and os.path.lexists(file):
                os.unlink(file)

    in_call = False

    def track(headers: Headers, body: bytes) -> Reply:
        nonlocal in_call
        in_call = True
        try:
            return respond(headers, body)
        finally:
            in_call = False

    def stop(*_: object) -> None:
        # Exiting runs the function's atexit hooks, but a call would catch it as its own failure.
        if not in_call:
            sys.exit(0)
        remove_files()
        os._exit(0)

    remove_files()
    atexit.register(remove_files)
    if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, stop)
    server = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
    # A function may call socket.setdefaulttimeout, which must not reach our sockets.
    server.settimeout(None)
    server.bind(bound)
    server.listen()
    os.chmod(bound, 0o666)
    os.symlink(name, path)
    while True:
        connection, _ = server.accept()
        connection.settimeout(None)
        serve_connection(connection, track)


def serve_connection(connection: socket.socket, respond: Responder) -> None:
    with connection, BufferedReader(socket.SocketIO(connection, "rb"), COPY_LIMIT) as reader:
        try:
            while reader.readline():
                headers = read_headers(reader)
                succeeded, content_type, body = respond(headers, read_body(reader, headers))
                head = f"HTTP/1.1 {'200 OK' if succeeded else '502 Bad Gateway'}\r\n{VERSION}"
                if content_type:
                    head += f"Content-Type: {content_type}\r\n"
                start = f"{head}Content-Length: {len(body)}\r\n\r\n".encode()
                if len(body) <= COPY_LIMIT:
                    connection.sendall(start + body)
                else:
                    connection.sendall(start)
                    connection.sendall(body)
        except (OSError, EOFError, ValueError):
            # The peer left or sent something else than HTTP. It may connect again.
            return


def read_headers(reader: BufferedReader) -> Headers:
    headers: Headers = {}
    while (line := reader.readline()) not in (b"\r\n", b"\n"):
        if not line:
            raise EOFError
        name, _, value = line.decode("latin-1").partition(":")
        headers[name.rstrip().lower()] = value.strip()
    return headers


def read_body(reader: BufferedReader, headers: Headers) -> bytes:
    if "transfer-encoding" not in headers:
        return read_exactly(reader, int(headers.get("content-length", 0)))
    chunks = []
    while size := int(reader.readline().partition(b";")[0], 16):
        chunks.append(read_exactly(reader, size))
        reader.readline()
    read_headers(reader)
    return b"".join(chunks)


def read_exactly(reader: BufferedReader, size: int) -> bytes:
    data = reader.read(size)
    if len(data) != size:
        raise EOFError
    return data
