"""The cocotb test that repeats the driver's steps from a saved mismatch. See `replay.py`."""

from pathlib import Path
from typing import Any

import cocotb
from cocotbext.axi import AxiStreamSource

from cpmss.device.mismatch import Mismatch
from cpmss.device.trace import Write

from .bench import CORES, Bench, Ports
from .replay import ANSWER_FILE, STIMULUS_FILE

#: A core has stalled once it shows no progress for so many clocks, besides its latency.
PATIENCE = 2**14
#: No saved stimulus takes more clocks than this.
LONGEST = 2**26


class Player(Ports):
    """A core's ports, with a source for each of its inputs."""

    def __init__(self, bench: Bench, kind: str) -> None:
        super().__init__(bench, kind)
        self.sources = {
            each.port: self.source
            if each.port == "s_axis"
            else self.stream(AxiStreamSource, each.port)
            for each in CORES[kind].streams
            if each.inward
        }

    async def exchange(self, inputs: dict[str, bytes], answered: bool) -> bytes | None:
        """The output transfer, or None if the core stalls."""
        for port, data in inputs.items():
            self.sources[port].send_nowait(data)
        # Time for every word to be taken, and then more whenever a counter shows work.
        step, left = 64, PATIENCE + self.latency + sum(map(len, inputs.values()))
        watched, seen = "cycles" if CORES[self.kind].long_jobs else "symbols", 0
        for _ in range(LONGEST // step):
            if not self.sink.empty():
                return bytes(self.sink.recv_nowait().tdata)
            if not answered and all(source.idle() for source in self.sources.values()):
                return b""
            await self.bench.clocks(step)
            if (left := left - step) <= 0:
                if watched not in self.map or seen == (seen := await self.read(watched)):
                    break
                left = PATIENCE + self.latency
        return None


@cocotb.test()
async def saved_mismatch(dut: Any) -> None:
    """Any core that feeds the last one takes the samples first, a whole transfer at a time."""
    mismatch, bench = Mismatch.load(STIMULUS_FILE), await Bench.start(dut, "saved_mismatch")
    players = {kind: Player(bench, kind) for kind in mismatch.revisions}
    for kind, player in players.items():
        built = await player.read("fingerprint"), max(1, await player.read("revision"))
        wanted = CORES[kind].fingerprint, mismatch.revisions[kind]
        assert built == wanted, f"that Verilog's {kind} is of another build or revision"

    *feeders, last = players.values()
    output = b""
    for step in mismatch.steps:
        if isinstance(step, Write):
            await players[step.core].write(step.register, step.value)
            continue
        inputs = dict(step.inputs)
        for feeder in feeders:
            inputs["s_axis"] = await feeder.exchange({"s_axis": inputs["s_axis"]}, True) or b""
        answer = await last.exchange(inputs, step.answered) if all(inputs.values()) else None
        if answer is None:
            break
        output += answer
    Path(ANSWER_FILE).write_bytes(output)
