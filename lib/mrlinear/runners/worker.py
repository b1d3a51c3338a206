"""A worker of the pool: runs the mappers and reducers of the job classes until its input closes."""

import json
import os
import queue
import threading
import traceback
from typing import Any

from mrlinear.errors import MrlinearError
from mrlinear.runners.direct import run_task


def serve() -> None:
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # a stray print must not pass for a reply
    requests: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        for line in os.fdopen(0):
            requests.put(line)
        os._exit(0)  # the driver is gone, even if by kill -9: do not finish the task

    threading.Thread(target=listen, daemon=True).start()
    while True:
        reply: dict[str, Any]
        try:
            reply = {"pairs": run_task(*json.loads(requests.get()))}
        except MrlinearError as error:
            reply = {"error": str(error)}
        except Exception:
            reply = {"error": f"a task failed, which is a bug:\n{traceback.format_exc()}"}
        print(json.dumps(reply), file=replies, flush=True)
