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
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from tqdm import tqdm

from pyomo_ev.errors import InputError, SolverError
from pyomo_ev.files import json_text, write_files
from pyomo_ev.solvers.adapter import extra
from pyomo_ev.version import __version__

Result = dict[str, Any]

_children: set["subprocess.Popen[bytes]"] = set()


@dataclass(frozen=True)
class Task:
    """`function(*arguments)`, which returns JSON data. `identity` holds all that it depends on."""

    function: Callable[..., Result]
    arguments: tuple[Any, ...]
    identity: tuple[Any, ...]
    timeout: float | None = None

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


def run_all(
    tasks: Sequence[Task], workers: Workers, journal: Path | None, title: str
) -> list[Result | Failure]:
    """Each task's result. Those in the `journal` folder are reused, and new ones saved there."""
    results: dict[str, Result | Failure] = {}
    for task in tasks if journal else ():
        with suppress(OSError, ValueError):
            results[task.key] = json.loads(task.saved_in(journal or Path()).read_bytes())
    waiting = {task.key: task for task in tasks if task.key not in results}
    if results:
        done = f"{len(results)} of {len(results) + len(waiting)}"
        print(f"{title}: resuming, with {done} runs done", file=sys.stderr)
    calls = {key: (task.function, *task.arguments) for key, task in waiting.items()}
    # Many tasks share a city or an instance, which is then held once.
    parts = {id(part): part for call in calls.values() for part in call}
    pickled = {place: pickle.dumps(part) for place, part in parts.items()}
    with _executor(workers) as executor:
        futures = {
            executor.submit(run_isolated, [pickled[id(p)] for p in call], waiting[key].timeout): key
            for key, call in calls.items()
        }
        for future in tqdm(as_completed(futures), title, len(futures), unit="run", leave=False):
            try:
                result = results[futures[future]] = future.result()
            except Exception as error:  # the cluster lost the task
                results[futures[future]] = Failure("error", f"{type(error).__name__}: {error}")
                continue
            if journal and not isinstance(result, Failure):
                write_files({waiting[futures[future]].saved_in(journal): json_text(result)})
    return [results[task.key] for task in tasks]


def run_isolated(call: list[bytes], timeout: float | None) -> Result | Failure:
    # One thread each, so that jobs do not slow one another and their times compare.
    threads = dict.fromkeys(
        ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1"
    )
    command, pipe = [sys.executable, "-P", "-m", "pyomo_ev.studies.worker"], subprocess.PIPE
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=pipe, env=threads | os.environ
    ) as child:
        _children.add(child)
        try:
            output, log = child.communicate(pickle.dumps((sys.path, call)), timeout)
        except subprocess.TimeoutExpired:
            return Failure("time_limit", f"the run was stopped after {timeout:g} s")
        finally:
            child.kill()
            _children.discard(child)
    if child.returncode or not output:
        last_words = log.decode(errors="replace").strip().rpartition("\n")[2]
        return Failure(
            "error", f"the run crashed with exit status {child.returncode} {last_words}".strip()
        )
    result: Result = json.loads(output)
    return result


@contextmanager
def _executor(workers: Workers) -> Iterator[Executor]:
    if workers.scheduler is None:
        threads = ThreadPoolExecutor(workers.jobs)
        try:
            yield threads
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            for child in list(_children):
                child.kill()
        return
    if not find_spec("distributed"):
        raise SolverError("unavailable", f"--scheduler needs Dask: {extra('cluster')}")
    from distributed import Client

    try:
        client = Client(workers.scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {workers.scheduler}: {error}") from None
    with client:
        if not client.nthreads():
            print(f"waiting for a worker to join {workers.scheduler}", file=sys.stderr)
        yield client.get_executor(pure=False)
