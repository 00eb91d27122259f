"""The files that ``ddc tune`` writes. They are checked before the slow work, and written last."""

import json
import os
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from ddc._cli.result import WrongCall
from ddc._data.input_output import InputOutputData
from ddc._design.design import Design
from ddc._export.c_source import write_together
from ddc._export.c_text import require_name
from ddc._storage import disk
from ddc._storage.text import FORMAT


def _is_report(content: bytes) -> bool:
    return content.lstrip().lower().startswith(b"<!doctype html") and b"ddc" in content


def _is_design(content: bytes) -> bool:
    try:
        saved = json.loads(content)
    except (ValueError, RecursionError):
        return False
    return isinstance(saved, dict) and saved.get("format") == FORMAT


def _is_exported_c(content: bytes) -> bool:
    return content.startswith(b"/*") and b"ddc" in content


@dataclass(frozen=True)
class _Target:
    flag: str
    path: Path
    #: Whether a file's content is what this flag writes, so that it may be replaced.
    is_ours: Callable[[bytes], bool]


def _resolved(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _same(first: Path, second: Path) -> bool:
    """Whether two paths lead to one file, also through links of either kind."""
    if first.exists() and second.exists():
        return first.samefile(second)
    # Some file systems ignore case, and files that do not exist yet cannot be asked.
    return str(_resolved(first)).casefold() == str(_resolved(second)).casefold()


class Destinations:
    """Where the flags send the report, the design and the C. Making one checks the paths."""

    def __init__(self, options: Namespace, log: Path) -> None:
        self._report, self._save, self._folder = (
            None if given is None else Path(given).expanduser()
            for given in (options.report, options.save, options.c)
        )
        self._name = "controller" if options.c_name is None else options.c_name
        self._precision = options.precision or "double"
        if self._folder is None and (options.c_name or options.precision):
            raise WrongCall("--c-name and --precision are about the C. Give its folder with --c.")
        try:
            require_name(self._name)
        except ValueError as error:
            raise WrongCall(f"Choose another --c-name: the {error}") from None

        self._targets: list[_Target] = []
        if self._report is not None:
            self._targets.append(_Target("--report", self._report, _is_report))
        if self._save is not None:
            self._targets.append(_Target("--save", self._save, _is_design))
        if self._folder is not None:
            self._targets += [
                _Target("--c", self._folder / name, _is_exported_c) for name in self._c_files
            ]
        self._require_apart(log)
        for target in self._targets:
            self._require_folder(target)
            _require_replaceable(target)

    @property
    def _c_files(self) -> list[str]:
        return [f"{self._name}.h", f"{self._name}.c"]

    def _require_apart(self, log: Path) -> None:
        for i, target in enumerate(self._targets):
            if _same(target.path, log):
                raise WrongCall(
                    f"{target.flag} would overwrite the log, {log}. Give it another name."
                )
            for other in self._targets[i + 1 :]:
                in_the_way = _resolved(target.path) in _resolved(other.path).parents
                if in_the_way or _same(target.path, other.path):
                    raise WrongCall(
                        f"{target.flag} and {other.flag} both lead to {target.path}. Give each "
                        "a name of its own."
                    )

    def _require_folder(self, target: _Target) -> None:
        """Only the folder of the C is made. Other files may go into it."""
        folder = _resolved(target.path).parent
        if self._folder is not None and folder == _resolved(self._folder):
            folder = next(each for each in (folder, *folder.parents) if each.exists())
        if not folder.is_dir():
            raise WrongCall(f"{target.flag} cannot write {target.path}: {folder} is not a folder.")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise WrongCall(f"{target.flag} cannot write {target.path}: {folder} is read-only.")

    def write(
        self, design: Design, data: InputOutputData, present: tuple[float, float, float] | None
    ) -> list[str]:
        """Write the files, and return their paths. If one is refused, none is written."""
        contents: dict[Path, bytes] = {}
        sources: dict[str, str] = {}
        with TemporaryDirectory() as scratch:
            drafts = Path(scratch)
            if self._folder is not None:
                design.to_c(drafts, name=self._name, precision=self._precision)
                sources = {name: (drafts / name).read_text("ascii") for name in self._c_files}
            if self._save is not None:
                design.save(drafts / "design.json")
                contents[self._save] = (drafts / "design.json").read_bytes()
            if self._report is not None:
                design.report(drafts / "report.html", data, present=present)
                contents[self._report] = (drafts / "report.html").read_bytes()
        if self._folder is not None:
            write_together(self._folder, sources)
        for path, content in contents.items():
            disk.write(path, content)
        return [str(target.path) for target in self._targets]


def _require_replaceable(target: _Target) -> None:
    """Any file that the same flag did not write may be someone's only copy of a log."""
    flag, path = target.flag, target.path
    if not path.exists():
        return
    if not path.is_file():
        raise WrongCall(f"{flag} needs a file's name, but {path} is a folder or a device.")
    if not os.access(path, os.R_OK | os.W_OK):
        raise WrongCall(f"{flag} cannot replace {path}: the file is protected.")
    content = disk.read(path) if path.stat().st_size <= disk.LARGEST else b"too large"
    if content and not target.is_ours(content):
        raise WrongCall(
            f"{flag} would overwrite {path}, which is not a file that {flag} wrote. Give another "
            "name, or remove the file first."
        )
