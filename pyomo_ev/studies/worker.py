"""The child process of one task: a pickled call comes in, and its result goes out as JSON."""

import os
import pickle
import sys
import threading
import time

from pyomo_ev.files import json_text


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def main() -> None:
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    with os.fdopen(os.dup(1), "w") as results:
        os.dup2(2, 1)  # whatever the task prints must not mix with its result
        sys.path[:], call = pickle.load(sys.stdin.buffer)
        function, *arguments = map(pickle.loads, call)
        results.write(json_text(function(*arguments)))


if __name__ == "__main__":
    main()
