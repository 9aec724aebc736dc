"""A study from its file to its report."""

import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from filelock import FileLock, Timeout

from bayessev.executor import Failure, use_scheduler
from bayessev.report.writing import write_report
from bayessev.study.assembly import assemble
from bayessev.study.cache import Cache, key_of
from bayessev.study.fingerprints import code_digest
from bayessev.study.fitting import fit_models
from bayessev.study.manifest import write_manifest
from bayessev.study.progress import Entry, Progress, collected_warnings
from bayessev.study.reading import StudyFile
from bayessev.study.steps import Analysis, Chapter, Output, Step
from bayessev.study.workspace import StudyModel, Workspace


def run_study(
    file: StudyFile,
    out: Path,
    *,
    data: Path | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> list[Entry]:
    """Write a study's report into `out`. A step that fails is in the entries, and is not raised."""
    started = time.perf_counter()
    study, progress = file.study, progress or Progress()
    with collected_warnings() as raised:
        loaded, simulated = study.load(file.path.parent, data)
    seconds = time.perf_counter() - started
    progress.add(Entry("Data", "computed", seconds, (*loaded.notes, *raised)))

    with use_scheduler(scheduler), _sole_use(out, progress) as cache:
        # Rows are matched to fits by label, so each needs its own.
        workspace = Workspace(loaded.frame.reset_index(drop=True), simulated, study.seed, cache)
        models = workspace.models
        for name, section in study.resolved_models().items():
            models[name] = StudyModel(name, section, workspace)
        analyses = [analysis for _, analysis in study.analyses()]
        for analysis in analyses:
            _add_columns(analysis, workspace, progress)

        first_fit = len(progress.entries)
        fit_models(workspace, progress)
        # A cluster ends them in any order, and the report must not depend on that.
        order = [model.title(m) for model in models.values() for m in model.section.methods]
        progress.entries[first_fit:] = sorted(
            progress.entries[first_fit:], key=lambda entry: order.index(entry.title)
        )

        outputs: list[tuple[Chapter, Output]] = []
        for analysis in analyses:
            for step in analysis.steps(workspace):
                entry, output = _run_step(step, workspace)
                progress.add(entry)
                if output is not None:
                    outputs.append((analysis.chapter, output))

        write_report(assemble(file, loaded, workspace, outputs, progress.entries), out)
        seconds = time.perf_counter() - started
        write_manifest(out, file, loaded, workspace, progress.entries, seconds)
    return progress.entries


@contextmanager
def _sole_use(out: Path, progress: Progress) -> Iterator[Cache]:
    """A second run into a folder waits for the first, then finds that one's results cached."""
    cache = Cache(out)
    lock = FileLock(cache.folder / "lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        progress.say(f"Another run is writing to {out}. Waiting for it to end.")
        lock.acquire()
    try:
        cache.tidy()
        yield cache
    finally:
        lock.release()


def _add_columns(analysis: Analysis, workspace: Workspace, progress: Progress) -> None:
    try:
        with collected_warnings():  # The analysis's own steps repeat them.
            added = analysis.added_columns(workspace)
    except Exception as error:
        failure = Failure(error, traceback.format_exc())
        progress.add(Entry(f"{analysis.chapter.value}: a new column", "failed", failure=failure))
    else:
        for name, column in added.items():
            workspace.frame[name] = column


def _run_step(step: Step, workspace: Workspace) -> tuple[Entry, Output | None]:
    started = time.perf_counter()
    data = workspace.data_digest(step.inputs)
    key = key_of(code_digest(), step.title, step.inputs, workspace.seed, workspace.simulated, data)
    entry = Entry(step.title, "cached")
    if (stored := workspace.cache.get(key)) is None:
        try:
            with collected_warnings() as raised:
                output = step.compute()
            seconds = time.perf_counter() - started
            stored = workspace.cache.put(key, [vars(output), raised, seconds])
        except Exception as error:
            failure = Failure(error, traceback.format_exc())
            return replace(entry, status="failed", failure=failure), None
        entry = replace(entry, status="computed")
    fields, raised, seconds = stored
    output = Output(**fields)
    entry = replace(entry, seconds=seconds, warnings=tuple(raised), converged=output.converged)
    return entry, output
