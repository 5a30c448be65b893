"""Reports what a function raised."""

from __future__ import annotations

import json
import os
import sys
import traceback

from .bodies import JSON
from .wire import Reply

HOST_FOLDER = os.path.dirname(__file__)
MAX_MESSAGE = 8192
MAX_FRAMES = 50


def failure_reply(error: BaseException) -> Reply:
    return False, JSON, json.dumps(report_failure(error)).encode()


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
