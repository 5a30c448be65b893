"""Standard output and error, with each call's first write preceded by a line that names it."""

from __future__ import annotations

import io
import json
import os
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

# More than any response may hold, so that only what cannot be the answer is forgotten.
KEPT = 8 * 1024 * 1024


class CallLog(io.FileIO):
    """Output reaches the agent later than the reply does, so it has to say whose it is."""

    def __init__(self, descriptor: int) -> None:
        super().__init__(descriptor, "w", closefd=False)
        self.marker = os.environ.get("FN_CALL_MARKER")
        self.unmarked_call = ""
        self.printed = bytearray()

    def write(self, data: ReadableBuffer) -> int:
        if self.unmarked_call and self.marker:
            super().write(f"\n{self.marker}={self.unmarked_call}\n".encode())
        self.unmarked_call = ""
        written = super().write(data)
        self.printed += memoryview(data)[:written]
        if len(self.printed) > 2 * KEPT:
            del self.printed[:-KEPT]
        return written


class Logs:
    def __init__(self) -> None:
        self._files = CallLog(1), CallLog(2)
        self._streams = [
            io.TextIOWrapper(
                io.BufferedWriter(file), "utf-8", "backslashreplace", line_buffering=True
            )
            for file in self._files
        ]
        sys.stdout, sys.stderr = self._streams

    def enter_call(self, call_id: str) -> None:
        for file in self._files:
            file.unmarked_call = call_id
            file.printed.clear()

    def flush(self) -> None:
        for stream in self._streams:
            try:
                stream.flush()
            except ValueError:
                pass  # The function closed or detached it.

    def last_json(self) -> bytes | None:
        """The last line of JSON that this call printed."""
        self.flush()
        for line in reversed(self._files[0].printed.splitlines()):
            try:
                json.loads(line.decode(), parse_constant=refuse_constant)
                return bytes(line)
            except ValueError:
                continue
        return None


def refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not JSON")
