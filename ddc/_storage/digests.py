"""Digests that tell which parts of a file have changed since it was saved. They sign nothing."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any


def digests(document: dict[str, Any], fixed: Sequence[str]) -> dict[str, str]:
    """Return each group's digest. `fixed` are the keys of the controller that cannot be edited."""

    def of(*keys: str) -> list[Any]:
        return [document.get(key) for key in keys]

    controller = document["controller"]
    frame = {key: controller[key] for key in ("kind", *fixed) if key in controller}
    plant = _digest([*of("period", "data", "plant", "goal"), frame])
    return {
        "designer": _digest(of("designer")),
        "limits": _digest(of("limits")),
        "controller": controller_digest(document.get("signals"), controller),
        "figures": _digest(of("verdict", "metrics", "figures")),
        "plant": plant,
        "proof": _digest([plant, *of("proof")]),
    }


def controller_digest(signals: Any, controller: Any) -> str:
    """Return the digest of those two sections."""
    return _digest([signals, controller])


def tracked_digest(tracked: Sequence[str], measured: Sequence[str]) -> str:
    """Return a digest of where each set point's signal stands, which a new name leaves alone."""
    return _digest([measured.index(name) for name in tracked])


def name_digests(names: Sequence[str]) -> list[str]:
    """Return a digest of each name, by which one that was moved is told from a new one."""
    folded = [name.strip().casefold() for name in names]
    return [_digest([name]) for name in (folded if len(set(folded)) == len(names) else names)]


def _digest(value: Any) -> str:
    text = json.dumps(_canonical(value), sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _canonical(value: Any) -> Any:
    """Undo what another JSON tool may change, such as 1.0 into 1."""
    if isinstance(value, list):
        return [_canonical(each) for each in value]
    if isinstance(value, dict):
        return {key: _canonical(each) for key, each in value.items()}
    return value + 0.0 if type(value) in (int, float) else value
