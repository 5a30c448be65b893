"""HTTP/1.1 as the agent and the host speak it. No I/O."""

from __future__ import annotations

from collections.abc import Generator

# Header values by lower-case name.
Headers = dict[str, str]
# The start line, the headers and the body.
Message = tuple[str, Headers, bytes]
# Whether the function succeeded, the content type, and the body.
Reply = tuple[bool, str, bytes]

VERSION = "Fn-Fdk-Version: fdk-hotfn-python/0.3.0\r\n"
MAX_HEAD_BYTES = 256 * 1024
READ_BYTES = 64 * 1024


class Parser:
    """Reads messages from bytes that may be split anywhere. Anything else is a ValueError."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._messages = self._read_messages()

    def feed(self, data: bytes) -> Message | None:
        """Returns the next message, if it is now whole."""
        self._buffer += data
        return next(self._messages)

    # Each of these generators yields None when it needs more bytes.

    def _read_messages(self) -> Generator[Message | None, None, None]:
        while True:
            start, *lines = (yield from self._until(b"\r\n\r\n")).split("\r\n")
            headers: Headers = {}
            for line in lines:
                name, _, value = line.partition(":")
                headers[name.rstrip().lower()] = value.strip()
            if "transfer-encoding" in headers:
                yield start, headers, (yield from self._chunks())
            else:
                yield start, headers, (yield from self._take(int(headers.get("content-length", 0))))

    def _chunks(self) -> Generator[None, None, bytes]:
        body = bytearray()
        while size := int((yield from self._until(b"\r\n")).partition(";")[0], 16):
            body += yield from self._take(size)
            yield from self._until(b"\r\n")
        while (yield from self._until(b"\r\n")):
            pass  # A trailer.
        return bytes(body)

    def _until(self, ending: bytes) -> Generator[None, None, str]:
        while (end := self._buffer.find(ending)) < 0:
            if len(self._buffer) > MAX_HEAD_BYTES:
                raise ValueError(f"headers over {MAX_HEAD_BYTES} bytes")
            yield None
        text = self._buffer[:end].decode("latin-1")
        del self._buffer[: end + len(ending)]
        return text

    def _take(self, size: int) -> Generator[None, None, bytes]:
        while len(self._buffer) < size:
            yield None
        with memoryview(self._buffer) as view:
            data = bytes(view[:size])
        del self._buffer[:size]
        return data


def frame(reply: Reply) -> tuple[bytes, ...]:
    """The writes that send a reply: one, unless its body is too long to be worth copying."""
    succeeded, content_type, body = reply
    head = f"HTTP/1.1 {'200 OK' if succeeded else '502 Bad Gateway'}\r\n{VERSION}"
    if content_type:
        head += f"Content-Type: {content_type}\r\n"
    start = f"{head}Content-Length: {len(body)}\r\n\r\n".encode()
    return (start + body,) if len(body) <= READ_BYTES else (start, body)
