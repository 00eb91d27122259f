"""Users' words in C: as the name of a controller, and inside a comment."""

import re
import textwrap
from collections.abc import Iterable

#: With its suffixes, a name this long stays within the 63 characters that C99 tells apart.
_LONGEST = 50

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
_FILES = """
    assert complex ctype errno fenv float inttypes iso646 limits locale math setjmp signal stdalign
    stdarg stdatomic stdbit stdbool stdckdint stddef stdint stdio stdlib stdnoreturn string tgmath
    threads time uchar wchar wctype alloca endian fcntl features libintl malloc memory newlib
    pthread sched semaphore strings syscall syslimits unistd arduino binary main
"""

#: Windows keeps these names for devices, whatever their extension.
_DEVICES = r"con|prn|aux|nul|(com|lpt)\d"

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
    elif name.lower() in _FILES.split() or re.fullmatch(_DEVICES, name.lower()):
        fault = "would clash with a file of the compiler, the system or your program"
    elif len(name) > _LONGEST:
        fault = f"is longer than {_LONGEST} characters"
    else:
        return
    raise ValueError(f"name must be a C identifier such as 'heater', but {name!r} {fault}.")


def _inert(text: str) -> str:
    """Return printable ASCII that cannot open or close a comment, nor join two lines."""
    text = re.sub(r"[^ -\[\]-~]", lambda c: _SPELT.get(c[0], f"<U+{ord(c[0]):04X}>"), text)
    return re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", text)


def comment(paragraphs: Iterable[str]) -> str:
    """Return a block comment. A paragraph that is indented hangs, and an empty one is a gap."""
    lines = []
    for text in paragraphs:
        hanging = " " * 6 * text.startswith(" ")
        lines += textwrap.wrap(
            _inert(text), 96, subsequent_indent=hanging, break_on_hyphens=False
        ) or [""]
    return "/*\n" + "".join(f" * {line}".rstrip() + "\n" for line in lines) + " */\n"
