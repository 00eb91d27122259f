"""Tables, progress and parallel runs for the benchmarks."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed
from tqdm import tqdm

DOCS = Path(__file__).parents[1] / "docs"


class Skipped(Exception):
    """A benchmark cannot run here, for the reason given."""


def public_data() -> Path:
    """Return the folder of public plants and logs."""
    if "DDC_DATA" not in os.environ:
        raise Skipped("set DDC_DATA to the folder that holds plants/ and logs/")
    return Path(os.environ["DDC_DATA"])


def progress(items: Iterable[Any], name: str, total: int | None = None) -> Iterable[Any]:
    """Yield the items, with a progress bar."""
    return tqdm(items, name, total, leave=False)


def in_parallel(task: Callable[[Any], Any], items: Sequence[Any], name: str) -> list[Any]:
    """Return the task's result for each item, using all cores."""
    results = Parallel(-1, return_as="generator")(delayed(task)(item) for item in items)
    return list(progress(results, name, len(items)))


def table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a Markdown table."""
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
