"""What the calls that run a modem on a file share: opening it late, and showing progress."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext

from ..arrays import Complexes
from ..device.core import Core
from ..device.modem import ModelModem, Modem
from ..waveform import Link, Waveform

#: A modem, a function that opens one for a link, or None for the bit-true model.
Device = Modem | Callable[[Link], AbstractContextManager[Modem]] | None
Progress = Callable[[int, int | None], object] | None


def device_link(modem: Device, link: Link | Waveform | None) -> Link:
    return Link.of(link or (modem.core.link if isinstance(modem, Modem) else Link()))


def opened(
    modem: Device, link: Link, detection: str = "sequential"
) -> AbstractContextManager[Modem]:
    return (
        modem(link)
        if callable(modem)
        else nullcontext(modem or ModelModem(Core(link, detection=detection)))
    )


def counted(
    blocks: Iterable[Complexes], total: int | None, progress: Progress, done: int = 0
) -> Iterator[Complexes]:
    for block in blocks:
        done += block.size
        if progress:
            progress(done, total)
        yield block
