"""The json format with no FDK: a call is a line of JSON on stdin, and its answer one on stdout."""

import json
import sys

for count, line in enumerate(filter(str.strip, sys.stdin), start=1):
    call = json.loads(line)
    print(f"serving {call['call_id']}", file=sys.stderr)
    answer = {
        "body": call.get("body", "").upper(),
        "content_type": "text/plain; charset=utf-8",
        "protocol": {"status_code": 200, "headers": {"X-Calls": [str(count)]}},
    }
    print(json.dumps(answer), end="\n\n", flush=True)
