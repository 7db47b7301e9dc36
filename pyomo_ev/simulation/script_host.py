"""The process in which a user's policy runs: instances come in, and orders or faults go out."""

import os
import pickle
import signal
import sys
import tempfile
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO

from pyomo_ev.children import answer_pipe
from pyomo_ev.errors import Fault, InputError, SolverError
from pyomo_ev.simulation.orders import plain_orders
from pyomo_ev.simulation.script import Neighbours, too_slow


def main() -> None:
    questions = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # a policy that reads input must not eat them
    with answer_pipe() as answers, tempfile.TemporaryDirectory() as spare:
        sys.path[:], file, source, neighbours, time_limit = pickle.load(questions)
        module = _load(file, source, _folder_with(neighbours, Path(spare)))
        if isinstance(module, Fault):
            return _send(answers, module)
        _send(answers, str(getattr(module, "instance_settings", "recommended")))
        while questions.peek():
            instance = pickle.load(questions)
            try:
                with _alarm(time_limit):
                    answer: Any = plain_orders(module.policy(instance))
            except Exception as error:
                answer = _blame(error, file)
            _send(answers, answer)


def _send(pipe: BinaryIO, answer: object) -> None:
    pipe.write(pickle.dumps(answer))
    pipe.flush()


def _folder_with(neighbours: Neighbours, spare: Path) -> Path:
    """Return the policy's own folder if this machine has it as it was, or else fill `spare`."""
    folder = Path(neighbours.folder)
    with suppress(OSError):
        if all((folder / name).read_bytes() == source for name, source in neighbours.sources):
            return folder
    for name, source in neighbours.sources:
        (spare / name).parent.mkdir(parents=True, exist_ok=True)
        (spare / name).write_bytes(source)
    return spare


def _load(file: str, source: bytes, folder: Path) -> ModuleType | Fault:
    module = sys.modules["_pyomo_ev_policy"] = ModuleType("_pyomo_ev_policy")
    module.__file__ = str(folder / Path(file).name)
    sys.path.append(str(folder))  # it may import its neighbours, as a script may
    try:
        exec(compile(source, file, "exec"), vars(module))
    except SyntaxError as error:
        return Fault(error.msg, file=error.filename or file, line=error.lineno)
    except (Exception, SystemExit) as error:
        return _blame(error, file)
    if not callable(getattr(module, "policy", None)):
        return Fault("must define a function policy(instance)", file=file)
    return module


def _blame(error: BaseException, file: str) -> Fault:
    """Describe an exception, with the line of the user's file at which it arose."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == file]
    kind = "" if isinstance(error, InputError | SolverError) else f"{type(error).__name__}: "
    return Fault(f"{kind}{error}", file=file, line=lines[-1] if lines else None)


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    """Interrupt the Python code in the block after so many seconds, where the system can."""
    if not hasattr(signal, "setitimer"):
        yield
        return

    def ring(*_: object) -> None:
        raise SolverError("time_limit", too_slow(seconds))

    signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


if __name__ == "__main__":
    main()
