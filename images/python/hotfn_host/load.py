"""Finds the handler, in the working folder or in code that the agent sent."""

from __future__ import annotations

import importlib
import linecache
import os
import sys
from collections.abc import Callable
from types import CodeType, ModuleType

FILENAME = "function.py"


class HandlerNotFound(Exception):
    pass


def import_handler(name: str) -> Callable[..., object]:
    file, _, export = name.rpartition(".")
    if not file:
        raise HandlerNotFound(f"the handler must look like file.function, not {name!r}")
    sys.path.insert(0, os.getcwd())
    return pick(importlib.import_module(file.replace("/", ".")), export, file)


def compile_handler(source: str, name: str) -> Callable[..., object]:
    """Runs source code as the module `function`. Only the last part of a dotted name counts."""
    module = ModuleType("function")
    # The API's documented example spells its constants as JSON does.
    vars(module).update(true=True, false=False, null=None)
    # pickle and dataclasses look a class's module up by name.
    sys.modules[module.__name__] = module
    exec(compile_source(source), vars(module))
    return pick(module, name.rpartition(".")[2], "the code")


def compile_source(source: str) -> CodeType:
    # Tracebacks quote their lines from here.
    linecache.cache[FILENAME] = (len(source), None, source.splitlines(True), FILENAME)
    try:
        code: CodeType = compile(source, FILENAME, "exec", dont_inherit=True)
        return code
    except SyntaxError:
        # The same example escapes its line breaks twice.
        if "\n" in source or "\\n" not in source:
            raise
    return compile_source(source.replace("\\n", "\n"))


def pick(module: ModuleType, name: str, where: str) -> Callable[..., object]:
    handler: Callable[..., object] | None = getattr(module, name, None)
    if not callable(handler):
        raise HandlerNotFound(f"{where} defines no function named {name!r}")
    return handler
