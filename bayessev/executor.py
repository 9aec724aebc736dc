"""Where independent fits run: in this process, or on a Dask cluster."""

import threading
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any

from bayessev.errors import BayessevWarning, SpecificationError, warn

CONNECT_SECONDS = 10

# A worker never sets this, so work that a task starts stays on that task's worker.
_client: ContextVar[Any] = ContextVar("bayessev_client", default=None)
# A fit uses every core, and changes process-wide state such as warning filters and BLAS threads.
_one_task_per_process = threading.Lock()


@dataclass(frozen=True)
class Failure:
    """What a task raised, in the place of its result."""

    error: Exception
    trace: str


@contextmanager
def use_scheduler(address: str | None) -> Iterator[None]:
    """Inside this block, send independent fits to the Dask scheduler at `address`.

    With None they stay in this process.
    """
    client = None if address is None else _connect(address)
    token = _client.set(client)
    try:
        yield
    finally:
        _client.reset(token)
        if client is not None:
            client.close()


def run_all[Task, Result](
    function: Callable[[Task], Result], tasks: Iterable[Task]
) -> list[Result]:
    """`function(task)` for every task, in order. The first failure is raised."""
    results: dict[int, Result] = {}
    for index, outcome in run_each(function, tasks):
        if isinstance(outcome, Failure):
            raise outcome.error
        results[index] = outcome
    return [results[index] for index in range(len(results))]


def run_each[Task, Result](
    function: Callable[[Task], Result], tasks: Iterable[Task]
) -> Iterator[tuple[int, Result | Failure]]:
    """Yield each task's position and result as it ends. A failure stops no other task."""
    client = _client.get()
    if client is None:
        for index, task in enumerate(tasks):
            yield index, _attempt(function, task)
    else:
        yield from _run_on_cluster(client, function, tasks)


def _attempt[Task, Result](function: Callable[[Task], Result], task: Task) -> Result | Failure:
    try:
        return function(task)
    except Exception as error:
        return Failure(error, traceback.format_exc())


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise SpecificationError(
            "A scheduler needs Dask. Install it with: pip install distributed"
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SpecificationError(
            f"No Dask scheduler answered at {address!r} ({error}). Give the address that "
            "`dask scheduler` prints, or leave the scheduler out to fit on this machine."
        ) from None
    if not client.nthreads():
        warn(f"The scheduler at {address!r} has no workers yet. Fits will wait until one joins.")
    return client


@dataclass(frozen=True)
class _Remote:
    """One task, opaque to Dask, which would otherwise search its arguments for graph keys."""

    call: Callable[[], Any]

    def __call__(self) -> tuple[Any, list[str]]:
        with _one_task_per_process, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", BayessevWarning)
            outcome = self.call()
        return outcome, [str(w.message) for w in caught if w.category is BayessevWarning]


def _run_on_cluster(
    client: Any, function: Callable[[Any], Any], tasks: Iterable[Any]
) -> Iterator[tuple[int, Any]]:
    from distributed import as_completed

    with warnings.catch_warnings():
        # The data travel inside the task: scattered data would be lost with a dead worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        position = {
            client.submit(_Remote(partial(_attempt, function, task)), pure=False): index
            for index, task in enumerate(tasks)
        }
    try:
        for future in as_completed(list(position), loop=client.loop):
            index = position.pop(future)
            try:
                outcome, messages = future.result()
            except Exception as error:  # The task killed its workers, or the cluster went away.
                outcome, messages = Failure(error, traceback.format_exc()), []
            future.release()
            for message in messages:
                warn(message)
            yield index, outcome
    finally:
        for future in position:
            future.release()
