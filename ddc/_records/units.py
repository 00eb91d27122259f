"""The units of time that rigs' clocks count in."""

import re

#: Seconds per unit.
SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}

_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|millisec(?:ond)?s?",
    "µs": "[uµμ]s|[uµμ]secs?|micros|microsec(?:ond)?s?",
    "ns": "ns|nsecs?|nanos|nanosec(?:ond)?s?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "days?",
}


def unit_in(name: str) -> str | None:
    """Return the unit that a clock's name ends in, as in ``time_ms``, ``t [s]`` or ``millis``."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name))
    if not words or (len(words) == 1 and len(words[0]) == 1):  # a lone letter is a symbol
        return None
    if len(words) > 1 and words[-2].lower() in ("milli", "micro", "nano"):
        words[-1] = words[-2] + words[-1]
    return unit_named(words[-1])


def unit_named(word: str) -> str | None:
    """Return the unit that this word spells, if any."""
    word = word.lower()
    return next((unit for unit, form in _SPELLINGS.items() if re.fullmatch(form, word)), None)
