"""Write every core's tables of registers and stream words into the manual's page."""

import sys
from pathlib import Path

from cpmss import Core, ReceiverSpec, SearcherSpec, TransmitterSpec
from cpmss.device.cores import KINDS, descriptors
from cpmss.device.register_files import register_files

#: The default build, with each core that is built only on request.
BUILD = Core(
    searcher=SearcherSpec(), copies=1, transmitter=TransmitterSpec(), receiver=ReceiverSpec()
)
FIRST = "## Detector"


def rewritten(page: str) -> str:
    assert list(descriptors(BUILD)) == list(KINDS), "add the new core to BUILD"
    generated = register_files(BUILD)["cpmss_registers.md"]
    return page[: page.index(FIRST)] + generated[generated.index(FIRST) :]


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(rewritten(path.read_text("utf-8")), "utf-8")
