"""Turns bodies into values, and values into bodies."""

from __future__ import annotations

import json
import sys

JSON = "application/json"
BYTES = "application/octet-stream"


def refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not JSON")


def encode_decimal(value: object) -> object:
    """Database clients give numbers as Decimals, which Lambda's handlers return as they are."""
    # A function that has one has imported the module, which is slow to import for the rest.
    decimal = sys.modules.get("decimal")
    if decimal is None or not isinstance(value, decimal.Decimal):
        raise TypeError(f"Object of type {type(value).__name__} is not JSON serializable")
    is_whole = value.is_finite() and value.as_tuple().exponent >= 0
    return int(value) if is_whole else float(value)


to_json = json.JSONEncoder(allow_nan=False, separators=(",", ":"), default=encode_decimal).encode
from_json = json.JSONDecoder(parse_constant=refuse_constant).decode


def decode(body: bytes, content_type: str | None) -> object:
    """JSON where the body parses, text where it is UTF-8, and bytes otherwise."""
    if content_type == BYTES:
        return body
    try:
        text = body.decode()
    except UnicodeDecodeError:
        return body
    try:
        return from_json(text)
    except ValueError:
        return text


def encode(value: object) -> tuple[str, bytes]:
    """The content type and the body: text and bytes as they are, and other values as JSON."""
    if value is None:
        return "", b""
    if isinstance(value, str):
        return "text/plain; charset=utf-8", value.encode()
    if isinstance(value, (bytes, bytearray)):
        return BYTES, bytes(value)
    return JSON, to_json(value).encode()
