"""A cache of build products that survives concurrent and killed builds."""

import hashlib
import shutil
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from filelock import FileLock

from cpmss import ToolError
from cpmss.files import cache_root

Build = Callable[[Path], None]


def cached(name: str, inputs: Iterable[str | bytes], build: Build) -> Path:
    """The folder that `build` fills, built once for these inputs.

    `build` works in a scratch folder that is renamed when it is whole, so a folder that exists is
    complete, and must hold no absolute path to itself.
    """
    digest = hashlib.sha256()
    for part in inputs:
        digest.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    root = cache_root()
    folder = root / f"{name}-{digest.hexdigest()[:20]}"
    if folder.is_dir():
        return folder
    try:
        root.mkdir(parents=True, exist_ok=True)
        # The system drops the lock if its holder is killed.
        lock = FileLock(root / f".{folder.name}.lock").acquire()
    except OSError as error:
        raise ToolError(
            f"cannot use the cache {root}: {error.strerror}; set CPMSS_CACHE to a writable folder"
        ) from None
    with lock:
        if not folder.is_dir():
            for abandoned in root.glob(f".{folder.name}-*"):
                shutil.rmtree(abandoned, ignore_errors=True)
            # A new name each time, since a killed build's compiler may still be writing.
            scratch = Path(tempfile.mkdtemp(prefix=f".{folder.name}-", dir=root))
            try:
                build(scratch)
                scratch.rename(folder)
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
    return folder
