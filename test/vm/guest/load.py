"""Usage: load.py STOP_FILE URL...

Calls each URL until the file exists, on one connection that it keeps and on new ones.
Then it prints, as JSON, how many calls had each outcome.
"""

import http.client
import json
import ssl
import sys
import threading
import time
from collections import Counter
from pathlib import Path
from urllib.parse import urlsplit

stop = Path(sys.argv[1])
context = ssl.create_default_context()
outcomes: list[str] = []


def call(url: str, keeps_connection: bool) -> None:
    parts = urlsplit(url)
    connection = http.client.HTTPSConnection(parts.netloc, context=context, timeout=120)
    while not stop.exists():
        try:
            # Caddy would send a failed GET again, and hide the failure.
            connection.request("POST", parts.path, "{}", {"Content-Type": "application/json"})
            response = connection.getresponse()
            body = response.read().decode()
            outcomes.append("ok" if response.status == 200 else f"{url}: {response.status} {body}")
        except (OSError, http.client.HTTPException) as error:
            outcomes.append(f"{url}: {error!r}")
            connection.close()
        if not keeps_connection:
            connection.close()
        stop.with_suffix(".started").touch()
        # The emulated processors must have time for the agent too.
        time.sleep(1 if keeps_connection else 5)


threads = [
    threading.Thread(target=call, args=(url, keeps)) for url in sys.argv[2:] for keeps in (True, False)
]
for thread in threads:
    thread.start()
for thread in threads:
    thread.join()
print(json.dumps(Counter(outcomes)))
