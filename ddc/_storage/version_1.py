"""State that files of version 1 hold only within sentences.

The wording here is that of those files, and so never changes.
"""

import re

from ddc._storage.remarks import About, Remark

_EDIT = "The controller or a signal's name was edited in the file"
_EARLIER = "Before the file was edited: "

_LOOP_STATEMENT = re.compile(
    r".*?sensitivity peak of at most [^,]+, while no input is at its limit"
    r"(?:, for every plant that explains the data, assuming "
    r"|\. The level is approximate: it rests on large samples\. It assumes )"
    r"(?P<assumption>.*)\.",
    re.S,
)

_NORM_BOUND = re.compile(r"(?<=norm of at most )[^,]+(?=,)")

#: No statement is this long, and matching a longer text could be slow.
_LONGEST_STATEMENT = 10_000


def remark_in(sentence: str) -> Remark:
    """Return a remark, with what it is about."""
    if sentence.startswith(_EDIT):
        return Remark(sentence, About.EDIT)
    if sentence.startswith(_EARLIER):
        return Remark(sentence.removeprefix(_EARLIER), About.EARLIER)
    return Remark(sentence)


def words_around_norm(statement: str) -> tuple[str, str] | None:
    """Return the words before and after the bound on a norm, if a gain's statement has one."""
    parts = _NORM_BOUND.split(statement)
    return (parts[0], parts[1]) if len(parts) == 2 else None


def assumption_in(statement: str) -> str | None:
    """Return what the certificate of a dynamic controller assumes, or None if it does not say."""
    if len(statement) > _LONGEST_STATEMENT:
        return None
    match = _LOOP_STATEMENT.fullmatch(statement)
    return match["assumption"] if match else None
