"""Python on an emulated Cortex-A9, the 32-bit processor of a PYNQ-Z1 or Z2."""

import inspect
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cpmss
import cpmss_cli
import cpmss_pynq
from cpmss_rtl.tools.cache import cached

TOOLS = {"qemu-arm-static": "qemu-user-static", "apt-get": "apt", "dpkg-deb": "dpkg", "tar": "tar"}
#: Debian's builds of what a board's image has, and pytest. threadpoolctl is not among them.
PACKAGES = (
    "python3", "python3-numpy", "python3-scipy", "python3-matplotlib", "python3-tqdm",
    "python3-jsonschema", "python3-pytest", "libopenblas0-pthread", "python3-cffi",
    "python3-pydantic", "python3-ipython", "python3-nest-asyncio", "python3-magic",
    "python3-setuptools", "python3-defusedxml",
)  # fmt: skip
#: Pure Python, from PyPI: the 3.0.1 image's pynq, and what SigMF files need.
WHEELS = ("pynq==3.0.1", "pynqmetadata==0.1.1", "pynqutils==0.1.1", "sigmf>=1.2,<2")


def call(*command, **keywords):
    done = subprocess.run([str(part) for part in command], capture_output=True, **keywords)
    if done.returncode:
        said = (done.stdout + done.stderr).decode(errors="replace")[-4000:]
        pytest.fail(f"{command[0]} ended with status {done.returncode}:\n{said}", pytrace=False)
    return done.stdout


def unpack_armhf(root):
    """Fetch from the host's own apt sources, with lists and a cache that leave the host's alone."""
    apt = root / "apt"
    for folder in ("lists/partial", "archives/partial"):
        (apt / folder).mkdir(parents=True)
    (apt / "status").touch()
    settings = (
        "APT::Architecture=armhf", "APT::Architectures::=armhf", f"Dir::State={apt}",
        f"Dir::State::Lists={apt}/lists", f"Dir::State::status={apt}/status", f"Dir::Cache={apt}",
    )  # fmt: skip
    apt_get = ["apt-get", *(f"-o{setting}" for setting in settings)]
    call(*apt_get, "update")
    call(*apt_get, "install", "--yes", "--download-only", "--no-install-recommends", *PACKAGES)
    (root / "usr/lib").mkdir(parents=True)
    (root / "lib").symlink_to("usr/lib")
    for package in apt.glob("archives/*.deb"):
        files = call("dpkg-deb", "--fsys-tarfile", package)
        call("tar", "-x", "--keep-directory-symlink", "-C", root, input=files)
    shutil.rmtree(apt)
    call(sys.executable, "-m", "pip", "install", "--no-deps", "--target", root / "pip", *WHEELS)
    # Python 3.11, unlike the image's 3.10, refuses a dataclass default that has no hash.
    with (root / "pip/pynqmetadata/models/vlnv.py").open("a") as module:
        module.write("\nVlnv.__hash__ = object.__hash__\n")


@pytest.fixture(scope="session")
def arm_python():
    """Runs Python there with the given arguments, and returns what it prints."""
    if missing := [package for tool, package in TOOLS.items() if not shutil.which(tool)]:
        pytest.fail(f"emulating ARM needs Debian and its packages {', '.join(missing)}")
    root = cached("armhf", [*PACKAGES, *WHEELS, inspect.getsource(unpack_armhf)], unpack_armhf)
    sources = [Path(package.__file__).parents[1] for package in (cpmss, cpmss_pynq, cpmss_cli)]

    def run(*arguments, cwd):
        environment = {
            "HOME": cwd,
            "LANG": "C.UTF-8",
            "LD_LIBRARY_PATH": root / "usr/lib/arm-linux-gnueabihf/openblas-pthread",
            "MATPLOTLIBRC": root / "etc/matplotlibrc",
            "OPENBLAS_NUM_THREADS": "1",
            "PYTHONHOME": root / "usr",
            "PYTHONPATH": os.pathsep.join(map(str, [*sources, root / "pip"])),
            "PYTHONPYCACHEPREFIX": root / "bytecode",
        }
        qemu = [shutil.which("qemu-arm-static"), "-cpu", "cortex-a9", "-L", root]
        return call(*qemu, root / "usr/bin/python3", *arguments, cwd=cwd, env=environment).decode()

    return run
