"""`manifest.json`: what a run read, with which software and seeds, and how long each step took."""

import json
import platform
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from bayessev import __version__
from bayessev.files import PARTIAL_SUFFIX, atomic_path
from bayessev.study.data_section import LoadedData
from bayessev.study.fingerprints import code_digest, frame_digest, library_versions
from bayessev.study.progress import Entry
from bayessev.study.reading import StudyFile
from bayessev.study.workspace import Workspace

_NAME = "manifest.json"
_FORMAT = 1


def write_manifest(
    out: Path,
    file: StudyFile,
    loaded: LoadedData,
    workspace: Workspace,
    entries: list[Entry],
    seconds: float,
) -> None:
    manifest = {
        "format": _FORMAT,
        "study": {"file": file.path.name, "sha256": file.sha256},
        "inputs": loaded.inputs,
        "data": {
            "rows": len(workspace.frame),
            "simulated": workspace.simulated,
            "digest": frame_digest(workspace.frame),
        },
        "seed": file.study.seed,
        "versions": {
            "bayessev": __version__,
            "python": platform.python_version(),
            **library_versions(),
        },
        "code_digest": code_digest(),
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": round(seconds, 2),
        "steps": [_described(entry) for entry in entries],
    }
    for left_by_a_killed_run in out.glob(f".{_NAME}.*{PARTIAL_SUFFIX}"):
        left_by_a_killed_run.unlink()
    with atomic_path(out / _NAME) as scratch:
        scratch.write_text(json.dumps(manifest, indent=2) + "\n", encoding="utf-8")


def _described(entry: Entry) -> dict[str, Any]:
    common = {"title": entry.title, **entry.details, "status": entry.status}
    if entry.failure is not None:
        return common | {"error": entry.error}
    outcome = {"converged": entry.converged, "warnings": list(entry.warnings)}
    return common | {"seconds": round(entry.seconds, 2), **outcome}
