"""Bytes from a file of bounded size, and bytes to a file in a single step."""

import errno
import os
import secrets
import stat
from contextlib import suppress
from pathlib import Path

from ddc._errors import DataError

#: A gain on 400 states, with its proof, stays below this.
LARGEST = 64 * 2**20


def require_size(size: int) -> None:
    """Refuse a file that no design should need."""
    if size > LARGEST:
        raise DataError(f"It is too large: a saved design has at most {LARGEST >> 20} MB.")


def read(path: Path) -> bytes:
    """Return the content of a regular file."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise DataError("It is a folder or a device, not a file.")
    require_size(status.st_size)
    with path.open("rb") as file:
        return file.read(LARGEST + 1)


def write(path: Path, content: bytes) -> None:
    """Put `content` where `path` leads. Whatever fails, the old file stays whole."""
    target = Path(os.path.realpath(path))
    try:
        _replace(target, content)
    except OSError as error:  # name the user's file, and not the temporary one
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None
    with suppress(OSError):  # not every system can flush a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _replace(target: Path, content: bytes) -> None:
    old = _replaceable(target)
    draft = target.with_name(f".ddc-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if old is not None:
                with suppress(OSError, AttributeError):  # not every user or system has owners
                    os.chown(draft, old.st_uid, old.st_gid)
                with suppress(PermissionError):  # nor has a memory card permissions
                    draft.chmod(stat.S_IMODE(old.st_mode))
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except BaseException:
        with suppress(OSError):
            draft.unlink()
        raise


def _replaceable(target: Path) -> os.stat_result | None:
    """Return the status of the file that is there, if any, or refuse to touch it."""
    try:
        old = target.stat()
    except FileNotFoundError:
        return None
    if not stat.S_ISREG(old.st_mode):
        code = errno.EISDIR if stat.S_ISDIR(old.st_mode) else errno.EINVAL
        raise OSError(code, "The path must name a file, not a folder or a device")
    if not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, "The file is read-only")
    return old
