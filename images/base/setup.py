"""Runs as root while an image is built, on a base that may have no shell. setup.js is its twin."""

import compileall
import re
import sysconfig
from pathlib import Path

BUNDLE = Path("/etc/ssl/certs/ca-certificates.crt")


def link_if_missing(path: Path, target: Path) -> None:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        path.symlink_to(target)


def set_entry(file: Path, fields: str) -> None:
    """Replaces the entry of id 1000, and keeps its name."""
    lines = [line for line in file.read_text().splitlines() if line]
    old = next((line for line in lines if line.split(":")[2] == "1000"), "fn")
    others = [line for line in lines if line != old]
    file.write_text("\n".join([*others, f"{old.split(':')[0]}:{fields}", ""]))


link_if_missing(BUNDLE, Path(__file__).with_name("ca-certificates.crt"))
link_if_missing(Path("/usr/lib/ssl/cert.pem"), BUNDLE)

# The engine takes HOME from here. With ENV, later build steps would fill /tmp as root.
set_entry(Path("/etc/passwd"), "x:1000:1000::/tmp:/bin/sh")
set_entry(Path("/etc/group"), "x:1000:")

# The root is read-only at run time, so a module that is not compiled now is compiled at every start.
UNUSED = re.compile(r"/(site-packages|test|idlelib|lib2to3|tkinter|turtledemo)/")
compileall.compile_dir(sysconfig.get_path("stdlib"), rx=UNUSED, quiet=2)
