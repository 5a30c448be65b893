"""Standard output and error, with a line that names the call whenever the writing call changes."""

from __future__ import annotations

import io
import json
import os
import sys
from contextvars import ContextVar
from threading import RLock
from typing import TYPE_CHECKING, BinaryIO, cast

from .bodies import refuse_constant

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

STDOUT, STDERR = 1, 2
# More than any response may hold, so that only what cannot be the answer is forgotten.
KEPT = 8 * 1024 * 1024
# A line is held until it ends or is this long, so that no other call's output lands inside it.
MAX_UNENDED = 64 * 1024


class Output:
    """What one call has printed."""

    def __init__(self, call_id: str, is_open: bool = True) -> None:
        self.call_id = call_id
        self.is_open = is_open
        self.unended = {STDOUT: bytearray(), STDERR: bytearray()}
        self.printed = bytearray()


class CallLog(io.BufferedIOBase):
    """Output reaches the agent later than the reply does, so it has to say whose it is."""

    def __init__(self, descriptor: int, logs: Logs) -> None:
        self.raw = io.FileIO(descriptor, "w", closefd=False)
        self.name = descriptor
        self._logs = logs
        self._marker = os.environ.get("FN_CALL_MARKER")
        self._marked = logs.current()
        self._lock = RLock()
        # A thread that holds the lock does not live on in a child.
        os.register_at_fork(after_in_child=lambda: setattr(self, "_lock", RLock()))

    def fileno(self) -> int:
        return self.name

    def writable(self) -> bool:
        return True

    def write(self, data: ReadableBuffer) -> int:
        output, added = self._logs.current(), bytes(data)
        with self._lock:
            if self.name == STDOUT and output.is_open:
                output.printed += added
                if len(output.printed) > 2 * KEPT:
                    del output.printed[:-KEPT]
            unended = output.unended[self.name]
            unended += added
            if len(unended) > MAX_UNENDED:
                self.send(output)
            elif b"\n" in added:
                self.send(output, unended.rfind(b"\n") + 1)
        return len(added)

    def flush(self) -> None:
        self.send(self._logs.current())

    def send(self, output: Output, size: int | None = None) -> None:
        """Writes what is held of a call's output, or the first `size` bytes of that."""
        unended = output.unended[self.name]
        if not unended:
            return
        with self._lock:
            data = bytes(unended[:size])
            del unended[:size]
            if self._marker and output is not self._marked:
                data = f"\n{self._marker}={output.call_id}\n".encode() + data
            self._marked = output
            while data:
                data = data[os.write(self.name, data) :]


class Logs:
    def __init__(self) -> None:
        self._is_concurrent = False
        self._own: ContextVar[Output | None] = ContextVar("output", default=None)
        # Takes what no running call prints. Without concurrency, that is the latest call.
        self._fallback = Output("", is_open=False)
        self._files = CallLog(STDOUT, self), CallLog(STDERR, self)
        # Kept here, since a stream that is collected closes its file.
        self._streams = [
            io.TextIOWrapper(cast(BinaryIO, file), "utf-8", "backslashreplace", write_through=True)
            for file in self._files
        ]
        sys.stdout, sys.stderr = self._streams

    def start_concurrency(self) -> None:
        self._is_concurrent = True
        self._fallback = Output("", is_open=False)

    def current(self) -> Output:
        own = self._own.get()
        return own if own and own.is_open else self._fallback

    def enter_call(self, call_id: str) -> Output:
        output = Output(call_id)
        if self._is_concurrent:
            self._own.set(output)
        else:
            self._flush(self._fallback)
            self._fallback = output
        return output

    def leave_call(self, output: Output) -> None:
        output.is_open = False
        output.printed.clear()
        self._flush(output)

    def last_json(self) -> bytes | None:
        """The last line of JSON that this call printed."""
        for line in reversed(self.current().printed.splitlines()):
            try:
                json.loads(line.decode(), parse_constant=refuse_constant)
                return bytes(line)
            except ValueError:
                continue
        return None

    def _flush(self, output: Output) -> None:
        for file in self._files:
            try:
                file.send(output)
            except OSError:
                pass  # The function closed the descriptor.
