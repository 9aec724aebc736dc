"""Generated parts of the manual, and the results files behind them. Validation uses these too."""

import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any


def markdown_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    cells = ([str(cell).replace("|", "\\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def write_section(page: Path, name: str, text: str) -> None:
    """Replace what stands between `<!-- name -->` and `<!-- /name -->`."""
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    section = re.compile(f"{start}.*?{end}", re.DOTALL)
    written, found = section.subn(lambda _: f"{start}\n{text}\n{end}", page.read_text())
    if found != 1:
        raise SystemExit(f"{page} must hold {start} and {end} once.")
    _replace(page, written)


def read_results(path: Path) -> dict[str, Any]:
    return json.loads(path.read_text()) if path.exists() else {}


def record(path: Path, key: str, figures: dict[str, Any]) -> None:
    """Add or replace one entry, a line each, so that an interrupted run keeps what it finished."""
    results = sorted((read_results(path) | {key: figures}).items())
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in results)
    _replace(path, f"{{\n{lines}\n}}\n")


def _replace(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.part")
    draft.write_text(text)
    draft.replace(path)
