"""The environment that every tool runs in.

Tools heed many variables that a shell may hold for another project: one chooses cocotb's tests,
and PYTHONOPTIMIZE would drop every check. So only those named here are passed on.
"""

import os
import re
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from cpmss import ToolError
from cpmss.files import cache_root, user_cache

_PASSED_ON = re.compile(
    # Where programs, libraries and the compiler's own files are.
    r"PATH|HOME|XDG_(CACHE|CONFIG)_HOME|(DY)?LD_LIBRARY_PATH|LIBRARY_PATH|CPATH|CPLUS_INCLUDE_PATH"
    r"|COMPILER_PATH|GCC_EXEC_PREFIX|SDKROOT|DEVELOPER_DIR|CONDA_BUILD_SYSROOT|NIX_\w+"
    # The settings of a compiler's launcher.
    r"|(CCACHE|SCCACHE|DISTCC|ICECC)_\w+"
    # Where Python is, and where it may write.
    r"|PYTHON(HOME|PYCACHEPREFIX|DONTWRITEBYTECODE)|NUMBA_CACHE_DIR|CPMSS_\w+"
)


def environment(**own: str) -> dict[str, str]:
    """What a tool needs of the shell's variables, and its `own`."""
    chosen = {name: value for name, value in os.environ.items() if _PASSED_ON.fullmatch(name)}
    # A tool runs in another folder, where a relative path would mean something else.
    if chosen.get("CPMSS_CACHE"):
        chosen["CPMSS_CACHE"] = str(cache_root())
    for name, paths in (("PATH", os.get_exec_path()), ("PYTHONPATH", sys.path)):
        chosen[name] = os.pathsep.join(str(Path(path).absolute()) for path in paths)
    return {**chosen, "TMPDIR": tempfile.gettempdir(), "PYTHONUTF8": "1", **own}


def wasm_environment(cache: str) -> dict[str, str]:
    """For a WebAssembly tool, which stops unless it can keep its machine code in a folder `cache`.

    That takes minutes to make, so it stays in the usual place if that can be written.
    """
    for home in filter(None, (user_cache(), cache_root() / f"tools-{os.getuid()}")):
        with suppress(OSError):
            (home / cache).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=home / cache).close()
            yowasp = Path(os.environ.get("YOWASP_CACHE_DIR") or home / cache).absolute()
            where = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"), str(home))
            return environment(**where, YOWASP_CACHE_DIR=str(yowasp))
    raise ToolError(f"cannot write in the cache {cache_root()}; set CPMSS_CACHE to another folder")
