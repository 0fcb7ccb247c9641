"""Writing SigMF metadata that marks stretches of a recording."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files import write_text
from .formats.sigmf import DATATYPE
from .names import DATA, META, bare_name, extension
from .recording import Recording

_GENERATOR = "cpmss"
_SIGMF_VERSION = "1.2.0"


def check_annotation_path(recording: Recording, path: str) -> None:
    """Refuse a file that is not SigMF metadata, or that describes other samples."""
    if extension(path) != META:
        raise InputError(f"annotations go into SigMF metadata; end the name {path} in {META}")
    ours = Path(path).resolve() == Path(recording.files[0]).resolve()
    if ours or not Path(path).exists():
        return
    try:
        recorder = json.loads(Path(path).read_bytes())["global"]["core:recorder"]
    except (OSError, ValueError, KeyError, TypeError):
        recorder = None
    if recorder != f"{_GENERATOR} annotations":
        raise InputError(f"{path} exists, and is not this recording's metadata; choose a new name")


def write_annotations(
    recording: Recording, path: str, annotations: Iterable[dict[str, Any]], sample_rate: float
) -> None:
    """Write the recording's metadata to `path`, with these in the place of earlier ones by cpmss.

    Each annotation counts its `core:sample_start` from the first sample, and its frequency edges
    from the middle of the band. `path` may be the recording's own metadata file. Elsewhere it
    names the file of samples if that lies beside it, and otherwise stands alone.
    """
    check_annotation_path(recording, path)
    document = json.loads(json.dumps(recording.sigmf)) if recording.sigmf else _describe(recording)
    fields = document["global"]
    fields["core:sample_rate"] = float(sample_rate)
    if Path(path).resolve() != Path(recording.files[0]).resolve():
        _set_dataset(fields, recording, path)
    origin, captures = int(fields.get("core:offset") or 0), document["captures"]
    if captures and captures[0]["core:sample_start"] < origin:
        origin = 0
    old = document.get("annotations")
    kept = [a for a in old if isinstance(a, dict)] if isinstance(old, list) else []
    kept = [a for a in kept if a.get("core:generator") != _GENERATOR]
    for given in annotations:
        new: dict[str, Any] = given | {"core:generator": _GENERATOR}
        new["core:sample_start"] += origin
        tuned = [c for c in captures if c["core:sample_start"] <= new["core:sample_start"]]
        centre = tuned[-1].get("core:frequency") if tuned else None
        for edge in ("core:freq_lower_edge", "core:freq_upper_edge"):
            new[edge] += centre if isinstance(centre, int | float) else 0
        kept.append(new)
    document["annotations"] = sorted(kept, key=lambda a: a.get("core:sample_start", 0))
    write_text(path, json.dumps(document, indent=4) + "\n")


def _layout(recording: Recording) -> tuple[str, int, int] | None:
    """SigMF has no type for some samples, such as those packed in 24 bits."""
    if recording.layout is None or not DATATYPE.fullmatch(recording.layout[0].datatype):
        return None
    return recording.layout[0].datatype, *recording.layout[1:]


def _describe(recording: Recording) -> dict[str, Any]:
    datatype, before, after = _layout(recording) or ("cf32_le", 0, 0)
    fields = {"core:datatype": datatype, "core:version": _SIGMF_VERSION}
    return {
        "global": fields | ({"core:trailing_bytes": after} if after else {}),
        "captures": [{"core:sample_start": 0} | ({"core:header_bytes": before} if before else {})],
    }


def _set_dataset(fields: dict[str, Any], recording: Recording, path: str) -> None:
    """Say where the samples are, as seen from another metadata file."""
    fields["core:recorder"] = f"{_GENERATOR} annotations"
    fields.pop("core:dataset", None)
    data = Path(recording.files[-1])
    plain = extension(recording.files[0]) == META if recording.sigmf else _layout(recording)
    if not plain or data.absolute().parent.resolve() != Path(path).absolute().parent.resolve():
        fields["core:metadata_only"] = True
    elif data.name != Path(bare_name(path) + DATA).name:
        fields["core:dataset"] = data.name
