"""A Python that has started before its function is known, and then becomes its command.

Usage: spare.py host|program. The agent's end is agent/drivers/docker/spares/runtime-spare.ts.
"""

import json
import os
import signal
import sys
import time

from hotfn_host import host


def read_line() -> bytes:
    """Reads the descriptor itself, so that no input of the function's is left in a buffer."""
    line = b""
    while not line.endswith(b"\n"):
        chunk = os.read(0, 65536)
        if not chunk:
            sys.exit(0)
        line += chunk
    return line


def replace_process(command: list[str], env: dict[str, str]) -> None:
    # Python has ignored these signals, and may have added a locale to its environment.
    for number in signal.SIGPIPE, signal.SIGXFSZ:
        signal.signal(number, signal.SIG_DFL)
    with open("/proc/self/environ", "rb") as file:
        pairs = [os.fsdecode(pair).partition("=") for pair in file.read().split(b"\0") if pair]
    try:
        os.execvpe(command[0], command, {name: value for name, _, value in pairs} | env)
    except OSError as error:
        print(f"exec {command[0]} failed: {error.strerror}", file=sys.stderr)
        sys.exit(127 if isinstance(error, FileNotFoundError) else 126)


def main(is_host: bool) -> None:
    os.write(1, b".")
    assignment = json.loads(read_line())
    if not assignment["keepsStdin"]:
        with open(os.devnull, "r+b", buffering=0) as nothing:
            os.dup2(nothing.fileno(), 0)
    os.write(1, b".")
    if not is_host:
        replace_process(assignment["command"], assignment["env"])
    os.environ.update(assignment["env"])
    time.tzset()
    sys.argv = assignment["command"][1:]
    host.run()


main(sys.argv[1] == "host")
