"""Running every study, and writing the report."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from cpmss import InputError, __version__
from cpmss.errors import check_choice
from cpmss.files import write_text
from cpmss.report.results import to_json, write_csv
from cpmss.report.text import DEVICE_LABELS

from . import beyond, closed_forms, noma, peak_power, report, single_user
from .device_runs import run_device
from .lab import Lab, Section

STUDIES = (
    closed_forms.correlation,
    single_user.im,
    single_user.cim,
    single_user.pulses,
    single_user.spreading_factors,
    single_user.detection,
    single_user.schemes,
    closed_forms.efficiency,
    peak_power.rolloff,
    noma.power_allocation,
    noma.linear,
    noma.amplified,
    noma.variants,
    beyond.joint_ml,
    beyond.coherent_noma,
    beyond.impairments,
    beyond.spectrum,
)


def reproduce(
    folder: str | os.PathLike[str],
    *,
    quick: bool = False,
    device: str = "virtual",
    bitstream: str | os.PathLike[str] | None = None,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[float], object] = lambda share: None,
) -> dict[str, Any]:
    """Write each figure, its data and `report.html` into `folder`; return `results.json`'s values.

    `device`, "virtual", "board" or "model", makes the fixed-point points: all of them, or those
    that a `bitstream` can run. A `quick` run is too short for most verdicts. The
    other arguments are as in `cpmss.sim.ber`.
    """
    check_choice("device", device, ("virtual", "board", "model"))
    folder = make_folder(folder)
    setting = (
        f"Made by cpmss {__version__} with seed {seed}. The square markers are short runs of "
        f"{DEVICE_LABELS[device]}, so they scatter a little."
        + (" This was a quick run, too short for most verdicts." if quick else "")
    )
    sections: list[Section] = []

    def tick() -> None:
        progress(len(sections) / len(STUDIES))

    work = {"seed": seed, "workers": workers, "executor": executor, "checkpoint": checkpoint}
    lab = Lab(work, quick, device, run_device(device, bitstream, quick, seed, tick), tick)
    for study in STUDIES:
        sections.append(study(lab))
        report.save_section(folder, sections[-1])

    checks, claims = lab.checks(), [claim for s in sections for claim in s.claims]
    result: dict[str, Any] = {
        "device": device,
        "quick": quick,
        "seed": seed,
        "report": str(folder / "report.html"),
        "figures": [section.name for section in sections],
        "verdicts": report.tally(claims),
        "verdicts_by_basis": report.tallies(claims),
        "checks": [check.to_dict() for check in checks],
        "claims": [{"figure": s.name, **c.to_dict()} for s in sections for c in s.claims],
        "summary": report.text(checks, claims, setting),
    }
    write_csv(folder / "claims.csv", result["claims"])
    write_text(folder / "results.json", to_json(result) + "\n")
    report.save_report(folder / "report.html", sections, checks, setting)
    return result


def make_folder(folder: str | os.PathLike[str]) -> Path:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    return Path(folder)
