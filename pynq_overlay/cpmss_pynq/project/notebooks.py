"""The notebooks that a project carries."""

from __future__ import annotations

from importlib.resources import files

from cpmss import Core


def notebooks(core: Core) -> dict[str, str]:
    """The text of each that this build has the cores for, by file name."""
    suits = {
        "01_first_run.ipynb": True,
        "02_noma_and_amplifier.ipynb": core.link.users > 1,
        "03_packets.ipynb": core.searcher is not None,
        "04_deep_ber.ipynb": core.copies > 0,
    }
    folder = files("cpmss_pynq") / "notebooks"
    return {name: (folder / name).read_text(encoding="utf-8") for name in suits if suits[name]}
