"""What a child process needs that answers its parent through a pipe."""

import os
import threading
import time
from typing import BinaryIO


def answer_pipe() -> BinaryIO:
    """Return the pipe to the parent, and send all that is printed to standard error instead.

    The process also ends when its parent does.
    """
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    return pipe


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    if hasattr(os, "killpg") and os.getpgrp() == os.getpid():
        os.killpg(os.getpid(), 9)  # the group is its own, and holds the solvers that it started
    os._exit(1)
