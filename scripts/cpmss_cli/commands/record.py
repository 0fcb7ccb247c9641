"""Write run's simulated NOMA downlink as an IQ recording, with its true bits and gains.

It is one packet of random bytes as it reaches one user, scaled to full scale, to be replayed by
detect, a board or a signal generator.
"""

from __future__ import annotations

from dataclasses import asdict

from .. import console, iq_files
from ..options import CHANNEL, LINK, SEED, Option, Options, sweep, whole

OPTIONS = (
    *iq_files.WRITING,
    Option("symbols", "symbols for each user, 8 to 1e6", whole, 1000, metavar="N"),
    Option("ebn0", "Eb/N0 in dB (default: no noise)", sweep, metavar="DB"),
    Option("user", "whose fading to apply", whole, 1, metavar="N"),
    *LINK,
    *CHANNEL,
    SEED,
)


def main(options: Options) -> int:
    from cpmss import InputError
    from cpmss.recordings import write_downlink

    from ..parameters import channel_from, link_from

    link, channel = link_from(options), channel_from(options)
    ebn0_db, *more = options.ebn0 or (None,)
    if more:
        raise InputError("a recording has one Eb/N0, not a sweep; give one, as in --ebn0 10")
    iq_files.check_outputs(options, [options.output])
    with console.tracker("samples") as progress:
        written = write_downlink(
            options.output, link, channel, ebn0_db, options.symbols, user=options.user,
            seed=options.seed, format=options.format, sample_rate=options.sample_rate,
            progress=progress,
        )  # fmt: skip
    result = {"link": link.to_dict(), "channel": asdict(channel), "ebn0_db": ebn0_db}
    result |= {"seed": options.seed, "user": options.user}
    iq_files.report_written(options, written, result, f"{written.symbols:,} symbols")
    return 0
