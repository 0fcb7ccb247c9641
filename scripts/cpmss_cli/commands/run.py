"""Send random bits over the link, and check a device against the bit-true model.

Modulates, superposes the users, distorts, fades, adds noise and quantises; then compares every
result word with the model's, and each user's BER with the floating-point receiver's.

With --noise fabric the clean samples are made once and replayed, and the noise core adds fresh
noise. That runs at the detector's speed; the first two transfers and one in 4,096 are checked.
"""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING

from .. import console, devices
from ..options import CHANNEL, LINK, SEED, Option, Options, sweep, whole

if TYPE_CHECKING:
    from cpmss.device.error_rate.experiment import RunResult

#: The limit of a run that stops on errors, unless --symbols gives another.
PATIENCE = 10**7
OPTIONS = (
    Option("symbols", "symbols for each user at each Eb/N0", whole, 10_000, metavar="N"),
    Option("min-errors", "end a point once every user has so many bit errors; --symbols is then "
           "the limit, by default 1e7", whole, metavar="N"),
    Option("noise", "who makes the noise", default="host", choices=("host", "fabric")),
    Option("ebn0", "Eb/N0 in dB: 6, or 0,2,4, or 0:2:10", sweep, (6.0,), metavar="DB"),
    Option("plot", "draw BER against Eb/N0 in this .png, .svg or .pdf", metavar="FILE"),
    *LINK,
    *CHANNEL,
    *devices.OPTIONS,
    SEED,
)  # fmt: skip


def main(options: Options) -> int:
    from cpmss import run
    from cpmss.device.error_rate.experiment import check_run
    from cpmss.report.text import describe, describe_channel

    from .. import run_report
    from ..parameters import channel_from

    link, channel = devices.device_link(options), channel_from(options)
    settings = {key: getattr(options, key) for key in ("symbols", "noise", "min_errors", "seed")}
    if options.min_errors and "symbols" not in options.given:
        settings["symbols"] = PATIENCE
    # Refuse bad values before a device takes its time to build.
    check_run(link.waveform, **settings)
    for ebn0_db in options.ebn0:
        channel.esn0(link.waveform, ebn0_db)
    if options.plot:
        from cpmss.report.plots import plot_format

        plot_format(options.plot)

    detection = devices.detection(options)
    latest: dict[int, RunResult] = {}
    # When errors will end a point, there is no telling how many symbols that takes.
    total = None if options.min_errors else options.symbols * len(options.ebn0)
    with devices.open_device(options, link) as modem, console.progress(total, "symbols") as bar:

        def keep(point: RunResult) -> None:
            latest[len(points)], errors = point, min(user.bit_errors for user in point.users)
            bar.set_postfix_str(f"{point.ebn0_db:g} dB: {errors:,} errors", refresh=False)

        points: list[RunResult] = []
        try:
            for ebn0_db in options.ebn0:
                points.append(
                    run(
                        modem, channel, ebn0_db, link=link, detection=detection,
                        progress=bar.update, interim=keep, **settings,
                    )
                )  # fmt: skip
        except KeyboardInterrupt:
            if latest:  # these may have taken hours
                bar.close()
                console.note(f"So far:\n{run_report.table(list(latest.values()), True)}")
            raise

    device = devices.device_name(options)
    setting = f"{describe(link)}, {describe_channel(channel)}"
    setting += ", coherent ML" * (detection == "ml") + ", fabric noise" * (options.noise != "host")
    result = {
        "device": device,
        "link": link.to_dict(),
        "channel": asdict(channel),
        "detection": detection,
        "fingerprint": modem.core.fingerprint,
        "noise": options.noise,
        "min_errors": options.min_errors,
        "seed": options.seed,
        **run_report.totals(points),
        "points": [
            {
                "ebn0_db": point.ebn0_db,
                "stopped": "errors" if point.has_errors(options.min_errors) else "symbols",
                **run_report.totals([point]),
            }
            for point in points
        ],
    }
    table = run_report.table(points, bool(options.min_errors) or options.noise != "host")
    lines = [setting, f"Detector: {devices.label(device)}", "", table, ""]
    lines += run_report.summary(result)
    if options.plot:
        run_report.plot(points, setting, device, channel.eb_convention, options.plot)
        lines.append(f"Plot: {options.plot}")
    console.report(options.json, result, "\n".join(lines))
    return 1 if result["mismatches"] else 0
