"""Files that belong together, and so are replaced together."""

import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path


def write_together(folder: Path, texts: Mapping[str, str]) -> None:
    """Write each text under its name. If one fails, all the files stay as they were."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file, but a folder is needed to write into.")
    for name in texts:
        if (folder / name).is_dir():
            raise IsADirectoryError(f"{folder / name} is a folder, and cannot be replaced.")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".ddc", dir=folder) as scratch:
        new, old, done = Path(scratch), Path(scratch, "old"), []
        old.mkdir()
        for name, text in texts.items():
            (new / name).write_bytes(text.encode("ascii"))
            if (folder / name).exists():
                shutil.copy2(folder / name, old / name, follow_symlinks=False)
        try:
            for name in texts:
                (new / name).replace(folder / name)
                done.append(name)
        except BaseException:
            for name in done:
                if (old / name).is_symlink() or (old / name).exists():
                    (old / name).replace(folder / name)
                else:
                    (folder / name).unlink()
            raise
