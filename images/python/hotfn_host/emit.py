"""Sends an event to the app, through the agent's socket."""

from __future__ import annotations

import binascii
import json
import os

from .agent_socket import AgentRequest, authorization
from .bodies import encode
from .wire import Headers


def emit(event_type: str, data: object, token: str | None, attributes: dict[str, str | None]) -> object:
    """Gives the event's id, or on an event loop something to await for it."""
    headers = {**authorization(token, "send an event"), "Content-Type": "application/cloudevents+json"}
    event: dict[str, object] = {"type": event_type, **attributes}
    event["source"] = attributes["source"] or f"/{os.environ['FN_APP_NAME']}/{os.environ['FN_FN_NAME']}"
    if isinstance(data, (bytes, bytearray)):
        event["data_base64"] = binascii.b2a_base64(data, newline=False).decode()
    elif data is not None:
        event["data"] = data
    action = f"sending the event {event_type}"

    def read(status: int, _headers: Headers, body: bytes) -> object:
        answer = json.loads(body)
        if status != 202:
            raise RuntimeError(f"{action} failed with status {status}: {answer['message']}")
        return answer["events"][0]["id"]

    return AgentRequest(action, "/events", headers, encode(event)[1], read).run()
