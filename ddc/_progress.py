"""A status line for work that turns out to be long. Quick work prints nothing."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: Seconds before the line appears, and between its updates.
_DELAY, _TICK = 3.0, 0.5

_stages: ContextVar[list[str] | None] = ContextVar("stages", default=None)


@contextmanager
def working(stage: str) -> Iterator[None]:
    """Name the work in hand. Nested stages share one line on standard error.

    A solver gives no sign of life until it returns, so a thread keeps the time.
    """
    stages = _stages.get()
    if stages is not None:
        stages.append(stage)
        try:
            yield
        finally:
            stages.pop()
        return
    stages, done = [stage], threading.Event()
    token = _stages.set(stages)
    thread = threading.Thread(target=_show, args=(stages, done), daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        _stages.reset(token)


@contextmanager
def hidden() -> Iterator[None]:
    """Show no status line, however long the work takes."""
    token = _stages.set([])
    try:
        yield
    finally:
        _stages.reset(token)


def _show(stages: list[str], done: threading.Event) -> None:
    start = time.monotonic()
    if done.wait(_DELAY):
        return
    from tqdm import tqdm

    def status() -> str:
        return f"ddc: {', '.join(stages)} ({time.monotonic() - start:.0f} s)"

    with tqdm(desc=status(), bar_format="{desc}", leave=False) as line:
        while not done.wait(_TICK):
            line.set_description_str(status())
