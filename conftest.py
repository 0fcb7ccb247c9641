"""Options and fixtures for the tests of every package."""

import logging
import os
import shutil
import subprocess
from pathlib import Path

import pytest

# The tests run side by side, one a core; BLAS threads would only fight over them.
os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_addoption(parser):
    parser.addoption("--seed", type=int, default=0, help="seed of the cocotb tests")
    parser.addoption("--waves", metavar="DIR", help="keep cocotb waveforms and cover traces here")


@pytest.fixture(scope="session")
def find_python():
    """Finds a release such as "3.10" on PATH, or else among pyenv's."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")

    def find(release):
        installed = sorted(pyenv.glob(f"versions/{release}.*/bin/python"))
        for path in [shutil.which(f"python{release}"), *installed]:
            # pyenv's shims exist for every release, and run only for the chosen ones.
            if (
                path
                and not subprocess.run([path, "-m", "venv", "-h"], capture_output=True).returncode
            ):
                return path
        pytest.fail(f"this test needs python{release}, on PATH or in pyenv")

    return find


@pytest.fixture(autouse=True)
def plain_logging():
    """Undoes what a command run in this process did to the loggers, so that `caplog` sees them."""
    yield
    for name in ("cpmss", "cpmss_rtl", "cpmss_pynq", "cpmss_paper"):
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [], True
