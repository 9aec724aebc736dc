"""Putting a report into a folder, and taking out what an earlier report left there."""

import csv
import hashlib
import io
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path

from bayessev.files import PARTIAL_SUFFIX, atomic_path
from bayessev.report import latex_tables, layout
from bayessev.report.document import Document, Figure, Table
from bayessev.report.html_page import render_html
from bayessev.report.markdown_page import render_markdown

LEDGER = ".report-files.json"
_LEDGER_VERSION = 1
_REMOVABLE = re.compile(r"tables/[a-z0-9_-]+\.(csv|tex)|figures/[a-z0-9_-]+\.png")

type _Ledger = dict[str, list[str]]


def write_report(document: Document, folder: str | os.PathLike[str]) -> None:
    """Write report.html, report.md, tables/ and figures/. One caller a folder at a time.

    A ledger lists what was written, with digests. A file of an earlier report is removed only
    while it still has those bytes, so nothing that a user added or edited is removed.
    """
    folder = Path(folder)
    files = _contents(layout.finalised(document))
    for subfolder in ("tables", "figures"):
        (folder / subfolder).mkdir(parents=True, exist_ok=True)

    earlier = _read_ledger(folder)
    current = {name: [_digest(data)] for name, data in files.items() if _REMOVABLE.fullmatch(name)}
    # Both sets are on record while writing, so that a killed run orphans nothing.
    both = {name: earlier.get(name, []) + current.get(name, []) for name in earlier | current}
    _write_ledger(folder, both)
    for name, data in files.items():
        _write(folder / name, data)
    for name in earlier.keys() - current.keys():
        path = folder / name
        if path.is_file() and _digest(path.read_bytes()) in earlier[name]:
            path.unlink()
    for name in {*both, *files, LEDGER}:
        path = folder / name
        for scratch in path.parent.glob(f".{path.name}.*{PARTIAL_SUFFIX}"):
            scratch.unlink(missing_ok=True)
    _write_ledger(folder, current)


def _contents(document: Document) -> dict[str, bytes]:
    """Every file's bytes, the pages last so that they never point at a missing figure."""
    tables = list(layout.blocks_of(Table, document.sections))
    texts = {}
    for table in tables:
        marked = _marked_simulated(table.csv) if document.simulated else table.csv
        texts[f"tables/{table.name}.csv"] = marked
        texts[f"tables/{table.name}.tex"] = latex_tables.render_table(table)
    if tables:
        whole = latex_tables.render_all_tables(document.title, tables)
        texts[f"tables/{layout.ALL_TABLES}.tex"] = whole
    texts["report.md"] = render_markdown(document)
    texts["report.html"] = render_html(document)
    figures = layout.blocks_of(Figure, document.sections)
    return {
        **{f"figures/{figure.name}.png": figure.png for figure in figures},
        **{name: text.encode(errors="replace") for name, text in texts.items()},
    }


def _marked_simulated(text: str) -> str:
    """A CSV file has no caption, so a last column says what the data are."""
    marked = io.StringIO()
    csv.writer(marked).writerows(
        [*row, "simulated" if position else "data"]
        for position, row in enumerate(csv.reader(io.StringIO(text, newline="")))
    )
    return marked.getvalue()


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _write(path: Path, data: bytes) -> None:
    if path.is_file() and path.read_bytes() == data:
        return
    with atomic_path(path) as scratch:
        scratch.write_bytes(data)


def _read_ledger(folder: Path) -> _Ledger:
    """What an earlier report wrote. A ledger that cannot be read permits no removal."""
    try:
        stored = json.loads((folder / LEDGER).read_bytes())
        files = stored["files"] if stored["version"] == _LEDGER_VERSION else {}
        return {name: list(map(str, files[name])) for name in files if _REMOVABLE.fullmatch(name)}
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return {}


def _write_ledger(folder: Path, files: Mapping[str, list[str]]) -> None:
    stored = {"version": _LEDGER_VERSION, "files": {k: sorted(set(v)) for k, v in files.items()}}
    _write(folder / LEDGER, (json.dumps(stored, sort_keys=True) + "\n").encode())
