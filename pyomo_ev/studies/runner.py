"""Run tasks in processes of their own, here or on a Dask cluster, and resume where it stopped.

Either way an executor's threads each start one child process for a task. So a crash or a hang
costs that task alone, and never a worker.
"""

import hashlib
import json
import os
import pickle
import subprocess
import sys
import threading
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from pyomo_ev.errors import InputError, SolverError, extra
from pyomo_ev.files import json_text, write_files
from pyomo_ev.progress import progress, say
from pyomo_ev.version import __version__

Result = dict[str, Any]

# A Dask worker may serve several batches at once, and stopping one must spare the others.
_batch_of_child: dict["subprocess.Popen[bytes]", str] = {}
_stopped_batches: set[str] = set()
_starting = threading.Lock()


@dataclass(frozen=True)
class Task:
    """A call of `function(*arguments)`, which returns JSON data.

    `identity` holds all that the result depends on. If the task has a `label`, what it prints is
    shown under that label when it ends.
    """

    function: Callable[..., Result]
    arguments: tuple[Any, ...]
    identity: tuple[Any, ...]
    timeout: float | None = None
    label: str | None = None

    @property
    def key(self) -> str:
        return hashlib.sha256(repr((__version__, self.identity)).encode()).hexdigest()[:24]

    def saved_in(self, journal: Path) -> Path:
        """Return the file of the journal that holds this task's result."""
        return journal / f"{self.key}.json"


@dataclass(frozen=True)
class Failure:
    """A task that crashed (`error`) or hung (`time_limit`)."""

    status: str
    cause: str


@dataclass(frozen=True)
class Workers:
    """`jobs` local processes, or the Dask cluster whose scheduler has this address."""

    jobs: int = 1
    scheduler: str | None = None


class _Job(NamedTuple):
    """The arguments of `run_isolated`."""

    batch: str
    call: list[bytes]
    timeout: float | None


_Ending = tuple[Result | Failure, str]  # a task's result, and what it printed
_Endings = Generator[tuple[str, _Ending], None, None]  # by key, as they come


def run_all(
    tasks: Sequence[Task], workers: Workers, journal: Path | None, title: str
) -> list[Result | Failure]:
    """Return each task's result. Those in the `journal` folder are reused, and new ones saved."""
    results: dict[str, Result | Failure] = {}
    for task in tasks if journal else ():
        with suppress(OSError, ValueError):
            results[task.key] = json.loads(task.saved_in(journal or Path()).read_bytes())
    waiting = {task.key: task for task in tasks if task.key not in results}
    if results:
        say(f"{title}: resuming, with {len(results)} of {len(results) + len(waiting)} runs done")
    calls = {key: (task.function, *task.arguments) for key, task in waiting.items()}
    # Many tasks share a city or an instance, which is then held once.
    parts = {id(part): part for call in calls.values() for part in call}
    pickled = {place: pickle.dumps(part) for place, part in parts.items()}
    batch = uuid.uuid4().hex
    jobs = {
        key: _Job(batch, [pickled[id(part)] for part in call], waiting[key].timeout)
        for key, call in calls.items()
    }
    if workers.scheduler is None:
        endings = _run_here(jobs, batch, workers.jobs)
    else:
        endings = _run_on_cluster(jobs, batch, workers.scheduler)
    with closing(endings), progress(title, len(jobs), "run") as advance:
        for key, (result, printed) in endings:
            results[key], task = result, waiting[key]
            if journal and not isinstance(result, Failure):
                write_files({task.saved_in(journal): json_text(result)})
            if task.label and printed:
                say(f"{task.label} printed:\n{printed}")
            advance()
    return [results[task.key] for task in tasks]


def run_isolated(batch: str, call: list[bytes], timeout: float | None) -> _Ending:
    """Make a pickled call in a child process, and return its result and what it printed."""
    # One thread each, so that jobs do not slow one another and their times compare.
    threads = dict.fromkeys(
        ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1"
    )
    command, pipe = [sys.executable, "-P", "-m", "pyomo_ev.studies.worker"], subprocess.PIPE
    with _starting:
        if batch in _stopped_batches:
            return Failure("error", "the run was cancelled"), ""
        child = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=pipe, env=threads | os.environ
        )
        _batch_of_child[child] = batch
    with child:
        try:
            output, log = child.communicate(pickle.dumps((sys.path, call)), timeout)
        except subprocess.TimeoutExpired as late:
            failure = Failure("time_limit", f"the run was stopped after {timeout:g} s")
            return failure, (late.stderr or b"").decode(errors="replace").rstrip()
        finally:
            child.kill()
            del _batch_of_child[child]
    printed = log.decode(errors="replace").rstrip()
    if child.returncode or not output:
        last_words = printed.rpartition("\n")[2]
        cause = f"the run crashed with exit status {child.returncode} {last_words}".strip()
        return Failure("error", cause), printed
    return json.loads(output), printed


def stop_batch(batch: str) -> None:
    """Kill the children that this process started for a batch, and start no more of them."""
    with _starting:
        _stopped_batches.add(batch)
        for child, own in list(_batch_of_child.items()):
            if own == batch:
                child.kill()


def _run_here(jobs: Mapping[str, _Job], batch: str, processes: int) -> _Endings:
    threads = ThreadPoolExecutor(processes)
    try:
        keys = {threads.submit(run_isolated, *job): key for key, job in jobs.items()}
        yield from _collect(as_completed(keys), keys)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        stop_batch(batch)


def _run_on_cluster(jobs: Mapping[str, _Job], batch: str, scheduler: str) -> _Endings:
    if not find_spec("distributed"):
        raise SolverError("unavailable", f"--scheduler needs Dask: {extra('cluster')}")
    import distributed

    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        if not client.nthreads():
            say(f"waiting for a worker to join {scheduler}")
        try:
            keys = {client.submit(run_isolated, *job, pure=False): key for key, job in jobs.items()}
            yield from _collect(distributed.as_completed(keys, loop=client.loop), keys)
        finally:
            # Dask forgets a client's tasks when it leaves, but cannot stop those that have begun.
            with suppress(OSError, RuntimeError):
                client.run(stop_batch, batch, on_error="ignore")


def _collect(finished: Iterable[Any], keys: Mapping[Any, str]) -> Iterator[tuple[str, _Ending]]:
    """Yield the key and the ending of each finished future."""
    for future in finished:
        try:
            ending = future.result()
        except Exception as error:  # the cluster lost the task
            ending = Failure("error", f"{type(error).__name__}: {error}"), ""
        yield keys[future], ending
