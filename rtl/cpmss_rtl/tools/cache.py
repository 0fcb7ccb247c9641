"""A cache of build products that survives concurrent or killed builds, and can be shared."""

import hashlib
import json
import os
import platform
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from cpmss import ToolError
from cpmss.files import cache_root

Build = Callable[[Path], None]
#: In each folder: the size of every file that its build left.
_MANIFEST = ".manifest"


def cached(name: str, inputs: Iterable[str | bytes], build: Build) -> Path:
    """The folder that `build` fills, built once for these inputs, and again if it loses a file.

    `build` works in a scratch folder that is renamed when it is whole, so the folder must hold no
    absolute path to itself.
    """
    digest = hashlib.sha256(platform.machine().encode())
    for part in inputs:
        digest.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    root = cache_root()
    # Users share a folder if they can read it. They may be unable to replace one another's files,
    # so each has a lock and a second place of their own.
    shared = root / f"{name}-{digest.hexdigest()[:20]}"
    own = root / f"{shared.name}-{os.getuid()}"
    if found := next(filter(_is_whole, (shared, own)), None):
        return found
    with _explained(root):
        root.mkdir(parents=True, exist_ok=True)
        # The system drops the lock if its holder is killed.
        lock = FileLock(root / f".{own.name}.lock").acquire()
    with lock:
        if found := next(filter(_is_whole, (shared, own)), None):
            return found
        for abandoned in root.glob(f".{own.name}-*"):
            shutil.rmtree(abandoned, ignore_errors=True)
        # A new name each time, since a killed build's compiler may still be writing.
        scratch = root / f".{own.name}-{secrets.token_hex(4)}"
        try:
            with _explained(root):
                scratch.mkdir()
            build(scratch)
            with _explained(root):
                _write_manifest(scratch)
                with suppress(OSError):
                    return _install(scratch, shared)
                return _install(scratch, own)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def _explained(root: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ToolError(
            f"cannot use the cache {root}: {error.strerror}; set CPMSS_CACHE to a writable folder"
        ) from None


def _write_manifest(folder: Path) -> None:
    # Python rewrites its own caches.
    files = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".pyc")
    sizes = {str(path.relative_to(folder)): path.lstat().st_size for path in files}
    (folder / _MANIFEST).write_text(json.dumps(sizes))


def _is_whole(folder: Path) -> bool:
    try:
        return all(
            (folder / name).lstat().st_size == size and os.access(folder / name, os.R_OK)
            for name, size in json.loads((folder / _MANIFEST).read_bytes()).items()
        )
    except (OSError, ValueError):
        return False


def _install(scratch: Path, folder: Path) -> Path:
    if not _is_whole(folder):  # another user may have built it first
        shutil.rmtree(folder, ignore_errors=True)
        scratch.rename(folder)
    return folder
