"""The notebooks run from top to bottom in a real kernel, on both paths to a device."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from cpmss import Core, Link, SearcherSpec, Waveform
from cpmss_pynq import generate

NOTEBOOKS = Path(__file__).parents[1] / "cpmss_pynq/notebooks"
EXPECTED = {
    "01_first_run": [r"b'Continuous phase, constant envelope\.'", r"(?m)^0 mismatches"],
    "02_noma_and_amplifier": [r"(?m)^0 mismatches", r"(?m)^0 symbol errors", r"3\.9\d\d samples a"],
    "03_packets": [r"(?m)^0 words differ", r"(?m)^3 of 3 packets", r"13\d clocks a chip"],
    "04_deep_ber": ["with 2 copies", r"fading, 26\.\d dB: BER ([6-9]\.\de-04|1\.[0-5]e-03)"],
}
#: The build that each needs on a board, if not the usual one.
BUILDS = {"03_packets": "searcher", "04_deep_ber": "tester"}
#: Makes the kernel look like a board, with a simulation for its fabric.
AS_A_BOARD = """
import pathlib, pynq, cpmss_pynq.opening, cpmss_pynq.virtual
cpmss_pynq.opening.FPGA_MANAGER = pathlib.Path()
pynq.Device.active_device = cpmss_pynq.virtual.VirtualBoard()
"""


@pytest.mark.parametrize("device", ["virtual", pytest.param("board", marks=pytest.mark.verify)])
@pytest.mark.parametrize(
    ("path", "core"),
    [
        pytest.param(path, BUILDS.get(path.stem, "noma"), id=path.stem)
        for path in sorted(NOTEBOOKS.glob("*.ipynb"))
    ],
    indirect=["core"],
)
def test_notebook(path, device, build, tmp_path):
    printed = execute(path, build.parent if device == "board" else tmp_path, device)
    for pattern in EXPECTED[path.stem]:
        assert re.search(pattern, printed), printed


@pytest.mark.verify
@pytest.mark.parametrize("number", range(4))
def test_a_projects_notebooks_run_on_its_own_build(number, tmp_path):
    core = Core(Link(Waveform(5, 3), users=2), lanes=2, copies=3, searcher=SearcherSpec(5, 1 / 8))
    generate(core, tmp_path, board="pynq-z2", prefix="other")
    printed = execute(sorted(tmp_path.glob("*.ipynb"))[number], tmp_path, "virtual")
    own = ["sf=5, index_bits=3", r"(?m)^1\.9\d\d samples a", "(?m)^3 of 3", "with 3 copies"]
    assert re.search(own[number], printed), printed


def execute(path, folder, device):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "commit it without outputs"
    if device == "board":
        notebook.cells.insert(0, nbformat.v4.new_code_cell(AS_A_BOARD))
    NotebookClient(notebook, timeout=600).execute(cwd=folder)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    printed = "\n".join(o.get("text") or o.get("data", {}).get("text/plain", "") for o in outputs)
    assert f"Device: {device}" in printed
    return printed
