"""Words in the exported C: the controller's name, and the comment that introduces it.

Users' text enters the C only here. It is checked or made inert, and is never read as a template.
"""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ddc._models.law import Law
from ddc._runtime.disturbances import DisturbanceFilter

#: With its suffixes, a name this long stays within the 63 characters that C99 tells apart.
_LONGEST_NAME = 50

_KEYWORDS = """
    alignas alignof and and_eq asm auto bitand bitor bool break case catch char char8_t char16_t
    char32_t class co_await co_return co_yield compl concept const const_cast consteval constexpr
    constinit continue decltype default delete do double dynamic_cast else enum explicit export
    extern false float for friend goto if inline int long mutable namespace new noexcept not not_eq
    nullptr operator or or_eq private protected public register reinterpret_cast requires restrict
    return short signed sizeof static static_assert static_cast struct switch template this
    thread_local throw true try typedef typeid typename typeof typeof_unqual union unsigned using
    virtual void volatile wchar_t while xor xor_eq
"""

#: The standard's headers, those that common C libraries include from them, and a program's own.
_RESERVED_FILES = """
    assert complex ctype errno fenv float inttypes iso646 limits locale math setjmp signal stdalign
    stdarg stdatomic stdbit stdbool stdckdint stddef stdint stdio stdlib stdnoreturn string tgmath
    threads time uchar wchar wctype alloca endian fcntl features libintl malloc memory newlib
    pthread sched semaphore strings syscall syslimits unistd arduino binary main
"""

#: Windows keeps these names for devices, whatever their extension.
_DEVICES = r"con|prn|aux|nul|(com|lpt)\d"

#: Signs that are common in units, in ASCII. Any other is given by its code point.
_SPELT = {"µ": "u", "μ": "u", "°": "deg", "±": "+-"}


def require_name(name: object) -> None:
    """Raise unless `name` can start the names of files, types and functions, in C and C++."""
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, not {type(name).__name__}.")
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
        fault = "has other than ASCII letters, digits and underscores, or starts with no letter"
    elif "" in name.split("_"):
        fault = "has an underscore at an end, or two in a row, which compilers keep for themselves"
    elif name in _KEYWORDS.split():
        fault = "is a keyword of C or C++"
    elif name.lower() in _RESERVED_FILES.split() or re.fullmatch(_DEVICES, name.lower()):
        fault = "would clash with a file of the compiler, the system or your program"
    elif len(name) > _LONGEST_NAME:
        fault = f"is longer than {_LONGEST_NAME} characters"
    else:
        return
    raise ValueError(f"name must be a C identifier such as 'heater', but {name!r} {fault}.")


def inert(text: str) -> str:
    """Return printable ASCII that cannot open or close a comment, nor join two lines."""
    # A backslash goes too: at the end of a line, it would join the next one to it.
    text = re.sub(r"[^ -\[\]-~]", lambda c: _SPELT.get(c[0], f"<U+{ord(c[0]):04X}>"), text)
    # A space breaks up each "*/" and "/*", and the "??" that starts a trigraph.
    return re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", text)


def comment(paragraphs: Iterable[str]) -> str:
    """Return a block comment. A paragraph that is indented hangs, and an empty one is a gap."""
    lines = []
    for text in paragraphs:
        hanging = " " * 6 if text.startswith(" ") else ""
        lines += textwrap.wrap(
            inert(text), 96, subsequent_indent=hanging, break_on_hyphens=False
        ) or [""]
    return "/*\n" + "".join(f" * {line}".rstrip() + "\n" for line in lines) + " */\n"


def introduction(law: Law, name: str, precision: str, verdict: Sequence[str]) -> str:
    """Return the comment at the top of the header.

    `verdict` has the paragraphs about the certificate.
    """
    return comment(
        [
            f"{name}: a controller in C99, with {precision} arithmetic. Written by ddc.",
            "",
            *verdict,
            "",
            f"Period: {_period(law)}.",
            f"Call {name}_reset once, and then {name}_step once a period. It keeps no clock.",
            *_calls_before_a_step(law, name),
            "",
            "Signals are absolute, and in the units of the log that the design was made from:",
            *_signals(law),
            *_compensation(law),
            *_terms(law),
        ]
    )


def _calls_before_a_step(law: Law, name: str) -> Iterator[str]:
    if law.feedforward is not None:
        yield f"Call {name}_disturbances before each step. Without it, only feedback acts."
    if law.motion is not None:
        yield f"While a set point moves, call {name}_motion before each step."


def _compensation(law: Law) -> Iterator[str]:
    names = law.inputs + law.measured
    for i in sorted(law.compensation.curves):
        yield f'The controller undoes the curve in "{names[i]}" itself.'
    for drive in law.compensation.drives:
        yield f'It brings "{law.measured[drive.output]}" to rest against friction.'


def _terms(law: Law) -> Iterator[str]:
    cancellation = law.cancellation
    if cancellation is None or not cancellation.used:
        return
    yield ""
    yield (
        "The law adds -N q(y) to the inputs. q holds these terms, each less its value and slope at "
        "the operating point. A set point does not change q, and the certificate covers none but "
        "the operating point."
    )
    for j in cancellation.used:
        yield f'  "{cancellation.terms.names[j]}"'
    if not cancellation.polynomial:
        yield "The code needs math.h. With most compilers, link it with -lm."


def _period(law: Law) -> str:
    if law.dt is True:
        return "one sample of the log, which gave no period"
    return f"{law.dt:.12g} {law.unit or '(in the unit of time of the log)'}"


def _signals(law: Law) -> Iterator[str]:
    u, y = np.split(law.point, [len(law.inputs)])
    for i, name in enumerate(law.measured):
        yield f'  y[{i}]: "{name}", operating point {y[i]:.9g}'
    for i, j in enumerate(law.tracked):
        yield f'  setpoint[{i}]: for "{law.measured[j]}"'
    if law.feedforward is not None:
        used = DisturbanceFilter(law.feedforward).used
        for i, name in enumerate(law.feedforward.names):
            role = "fed forward" if i in used else "not used"
            yield f'  d[{i}]: "{name}", mean {law.feedforward.point[i]:.9g}, {role}'
    for i, (name, (low, high)) in enumerate(zip(law.inputs, law.limits.T, strict=True)):
        limits = (
            f"limits {low:.9g} to {high:.9g}" if np.isfinite([low, high]).any() else "no limits"
        )
        yield f'  u[{i}]: "{name}", operating point {u[i]:.9g}, {limits}'
