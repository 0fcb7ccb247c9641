"""A generated folder runs before Vivado has built it, and it is that folder's Verilog that runs."""

import gzip
import json
import shutil
from pathlib import Path

import pytest

from cpmss import Channel, Core, DeviceError, InputError, run
from cpmss_cli.main import main
from cpmss_pynq import generate, open_modem, opening
from cpmss_rtl import verilog
from cpmss_rtl.tools.export import stored_verilog

RELEASES = Path(__file__).parents[3] / "scripts/tests/releases"


@pytest.fixture
def folder(tmp_path):
    generate(Core(), tmp_path / "project")
    return tmp_path / "project"


@pytest.mark.parametrize("device", ["model", "virtual"])
@pytest.mark.parametrize("board", [None, "zcu104"])
def test_a_command_takes_its_build_from_the_folder(tmp_path, capsys, core, device, board):
    generate(core, tmp_path, board=board)
    line = ["run", "--bitstream", str(tmp_path), "--device", device, "--symbols", "10", "--json"]
    assert main(line) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["link"]["users"], result["mismatches"]) == (2, 0)


def test_an_edit_to_the_verilog_is_simulated(folder):
    open_modem(device="virtual", bitstream=folder).close()
    path = folder / "cpmss_modulator.v"
    text, identity = path.read_text(), str(int.from_bytes(b"CPMM", "big"))
    assert text.count(identity) == 1
    path.write_bytes(text.replace(identity, "7").encode() + b"// Latin-1: \xe9\n")
    with pytest.raises(DeviceError, match="modulator"):
        open_modem(device="virtual", bitstream=folder)


def test_the_first_releases_folder_runs_with_the_cores_that_it_had(tmp_path):
    folder = shutil.copytree(RELEASES / "1/bitstream", tmp_path / "project")
    (folder / "cpmss.bit").unlink()
    for path in folder.glob("*.v.gz"):
        path.with_suffix("").write_bytes(gzip.decompress(path.read_bytes()))
    with (folder / "cpmss_modulator.v").open("a") as edited:
        edited.write("`timescale 1ns / 1ps\nmodule mine; endmodule\n")
    with open_modem(device="virtual", bitstream=folder) as modem:
        assert modem.cores == ("detector", "modulator")
        assert run(modem, Channel(), 6, 10).mismatches == 0


def test_a_lost_core_is_not_replaced_by_a_fresh_one(folder):
    kinds = ("detector", "modulator", "noise")
    assert stored_verilog(folder, Core()) == {kind: verilog(Core(), kind) for kind in kinds}
    (folder / "cpmss_noise.v").unlink()
    with pytest.raises(InputError, match=r"cpmss_noise\.v: No such file.*generate it again"):
        open_modem(device="virtual", bitstream=folder)


def test_a_board_needs_it_built(folder, monkeypatch):
    monkeypatch.setattr(opening, "FPGA_MANAGER", folder)
    with pytest.raises(InputError, match=r"no bitstream at .*; build the project with Vivado"):
        open_modem(device="board", bitstream=folder)
