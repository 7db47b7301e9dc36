"""A user's policy file, which runs in a process of its own.

Only a process can be stopped whatever it is doing, such as waiting for a compiled solver.
"""

import ast
import os
import pickle
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyomo_ev.errors import Fault, InputError
from pyomo_ev.files import read_bytes
from pyomo_ev.instance import Instance
from pyomo_ev.steps import DAY

MOST_BYTES = 1 << 24  # of one Python file
_GRACE = 1  # seconds in which a policy can heed its alarm, and so keep its state


@dataclass(frozen=True)
class Neighbours:
    """The modules beside a policy file that it imports. They travel with it to other machines."""

    folder: str = "."
    sources: tuple[tuple[str, bytes], ...] = ()  # by their paths within the folder


def find_neighbours(file: str, source: bytes) -> Neighbours:
    """Return the modules and packages in the file's folder that it imports, directly or not."""
    folder, unread = Path(file).resolve().parent, [source]
    found: dict[str, bytes] = {}
    while unread:
        for name in _imported_names(unread.pop()):
            for path in [folder / f"{name}.py", *sorted((folder / name).rglob("*.py"))]:
                place = path.relative_to(folder).as_posix()
                if path.is_file() and place not in found:
                    found[place] = read_bytes(path, MOST_BYTES)
                    unread.append(found[place])
    return Neighbours(str(folder), tuple(found.items()))


def _imported_names(source: bytes) -> Iterator[str]:
    with suppress(SyntaxError, ValueError):  # running the file reports it
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]


class PolicyCrashError(RuntimeError):
    """The policy's process died. Unlike an exception in a policy, this ends the run."""


class ScriptProcess:
    """Calls the file's `policy`. A process that overruns is killed, and started afresh."""

    def __init__(self, file: str, source: bytes, neighbours: Neighbours, time_limit: float) -> None:
        self._file, self._time_limit = file, min(time_limit, DAY)
        self._greeting = sys.path, file, source, neighbours, self._time_limit
        self.settings: str = self._start()

    def __call__(self, instance: Instance) -> list[tuple[Any, ...]]:
        overran = threading.Event()

        def stop() -> None:
            overran.set()
            _kill(self._child)

        timer = threading.Timer(self._time_limit + _GRACE, stop)
        timer.start()
        try:
            return self._ask(instance)
        except PolicyCrashError:
            if not overran.is_set():
                raise
            raise InputError(Fault(too_slow(self._time_limit), file=self._file)) from None
        finally:
            timer.cancel()
            timer.join()
            if overran.is_set():
                self._close()
                self._start()

    def _start(self) -> Any:
        command = [sys.executable, "-P", "-u", "-m", "pyomo_ev.simulation.script_host"]
        self._child = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        )
        self._close = weakref.finalize(self, _dismiss, self._child)
        return self._ask(self._greeting)

    def _ask(self, message: object) -> Any:
        child: Any = self._child
        try:
            pickle.dump(message, child.stdin)
            child.stdin.flush()
            answer = pickle.load(child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise PolicyCrashError(f"{self._file} died with exit status {child.wait()}") from None
        if isinstance(answer, Fault):
            raise InputError(answer)
        return answer


def too_slow(time_limit: float) -> str:
    return f"the decision took more than {time_limit:g} s"


def _dismiss(child: "subprocess.Popen[bytes]") -> None:
    """Close the pipe, and give the process a moment to close its own files."""
    try:
        child.communicate(timeout=5 * _GRACE)
    except subprocess.TimeoutExpired:
        _kill(child)
        child.wait()


def _kill(child: "subprocess.Popen[bytes]") -> None:
    if hasattr(os, "killpg"):  # with any solver that it has started
        with suppress(OSError):
            os.killpg(child.pid, signal.SIGKILL)
    child.kill()
