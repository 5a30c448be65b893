"""Calls a handler as AWS's runtime for Python does: both its event and its result are JSON."""

from __future__ import annotations

import json
import logging
import os
import sys
from collections.abc import Callable
from types import SimpleNamespace

from .bodies import JSON, encode_decimal
from .handler import Context, Function
from .wire import Headers, Reply


def prepare() -> None:
    """Sets up what a function's code may rely on as it loads."""
    os.environ.setdefault("LAMBDA_TASK_ROOT", os.getcwd())
    # Lambda's root logger has a handler, so functions only set its level.
    level = os.environ.get("AWS_LAMBDA_LOG_LEVEL", "WARNING").replace("TRACE", "DEBUG")
    logging.basicConfig(stream=sys.stdout, level=level, format="[%(levelname)s] %(message)s")


class AwsContext(Context):
    client_context = None
    tenant_id = None
    identity = SimpleNamespace(cognito_identity_id=None, cognito_identity_pool_id=None)

    def __init__(self, headers: Headers, body: bytes, identity: tuple[str, ...]) -> None:
        super().__init__(headers, body, identity[:3])
        self.log_group_name, self.log_stream_name = identity[3:]
        self.aws_request_id = self.request_id
        self.invoked_function_arn = headers.get("lambda-runtime-invoked-function-arn", "")

    def log(self, message: object) -> None:
        sys.stdout.write(str(message))


class AwsFunction(Function):
    def __init__(self, handler: Callable[..., object]) -> None:
        super().__init__(handler)
        names = "FUNCTION_NAME", "FUNCTION_VERSION", "FUNCTION_MEMORY_SIZE"
        names_of_logs = "LOG_GROUP_NAME", "LOG_STREAM_NAME"
        self._identity = tuple(
            os.environ.get(f"AWS_LAMBDA_{name}", "") for name in names + names_of_logs
        )

    def start(self, headers: Headers, body: bytes) -> object:
        arguments = json.loads(body), AwsContext(headers, body, self._identity)
        return self.handler(*arguments[: self._arity])

    def encode(self, headers: Headers, result: object) -> Reply:
        return True, JSON, result if isinstance(result, bytes) else to_aws_json(result).encode()


def encode_other(value: object) -> object:
    """Lambda's documented way to return an image puts `base64.b64encode`'s bytes in `body`."""
    return value.decode() if isinstance(value, bytes) else encode_decimal(value)


to_aws_json = json.JSONEncoder(allow_nan=False, separators=(",", ":"), default=encode_other).encode
