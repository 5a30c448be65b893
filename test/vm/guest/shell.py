"""Runs the test's scripts in the machine. Each line on the virtio port is a request or an answer."""

import json
import os
import subprocess
import tempfile
import threading
import time
from typing import Any

PORT = "/dev/virtio-ports/shell"

while not os.path.exists(PORT):
    time.sleep(0.2)
port = open(PORT, "r+b", buffering=0)
writing = threading.Lock()


def send(message: dict[str, Any]) -> None:
    rest = json.dumps(message).encode() + b"\n"
    with writing:
        while rest:
            rest = rest[port.write(rest) :]


def answer(request: dict[str, Any]) -> None:
    user = request["user"]
    # Each script is like a new login, with the groups that the user has by then.
    login = ["setpriv", f"--reuid={user}", f"--regid={user}", "--init-groups", "--reset-env"]
    login += ["env", "HOTFN_OFFLINE=1"]
    shell = ["bash", "-e", "-o", "pipefail", "-c", f"cd\n{request['script']}"]
    # Files, unlike pipes, let a script leave a process in the background.
    with tempfile.TemporaryFile() as stdout, tempfile.TemporaryFile() as stderr:
        code = subprocess.call(login + shell, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr)
        result = {"id": request["id"], "code": code}
        for name, file in (("stdout", stdout), ("stderr", stderr)):
            file.seek(0)
            result[name] = file.read().decode(errors="replace")
    send(result)


send({"id": "boot"})
pending = b""
while True:
    chunk = port.read(65536)
    if not chunk:
        # The host is not connected.
        time.sleep(0.2)
    *lines, pending = (pending + chunk).split(b"\n")
    for line in lines:
        threading.Thread(target=answer, args=(json.loads(line),)).start()
