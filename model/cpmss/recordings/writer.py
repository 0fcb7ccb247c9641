"""Writing a recording in any format."""

from __future__ import annotations

import logging
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ..arrays import check_samples
from ..errors import InputError, check_int, check_real
from ..files import atomic_outputs
from .encoding import CF32, CS16, RAW, Encoding
from .formats.matlab import write_mat
from .formats.npy import npy_header
from .formats.sigmf import write_archive, write_pair
from .formats.wav import wav_header
from .metadata import Metadata, to_fields
from .names import (
    ARCHIVE,
    COMPRESSED,
    META,
    extension,
    is_stream,
    output_format,
    pair,
    stated_rates,
)
from .recording import BLOCK_SAMPLES
from .streams import open_output

_ENCODINGS = {**RAW, "wav": CS16, "sigmf": CF32, "npy": CF32, "mat": CF32}
_MAX_GIB = {"wav": 4, "mat": 2}

log = logging.getLogger(__name__)


def write_recording(
    path: str | os.PathLike[str],
    samples: ArrayLike,
    format: str | None = None,
    *,
    metadata: Metadata | None = None,
    sample_rate: float | None = None,
    description: str | None = None,
) -> tuple[str, ...]:
    """Write a row of complex samples, and return the paths written. On failure, none changes.

    `format` overrides the extension. A bare name makes a SigMF pair, and "-" is standard output.
    Integer formats take I and Q up to ±1. Beside a file of another format than SigMF, `metadata`
    and `description` go into a SigMF metadata file that names it.
    """
    row = check_samples(samples)
    blocks = (row[at : at + BLOCK_SAMPLES] for at in range(0, row.size, BLOCK_SAMPLES))
    return write_blocks(
        path, blocks, row.size, format,
        metadata=metadata, sample_rate=sample_rate, description=description,
    )  # fmt: skip


def write_blocks(
    path: str | os.PathLike[str],
    blocks: Iterable[ArrayLike],
    length: int,
    format: str | None = None,
    *,
    metadata: Metadata | None = None,
    sample_rate: float | None = None,
    description: str | None = None,
    extension_fields: dict[str, Any] | None = None,
) -> tuple[str, ...]:
    """`write_recording` in bounded memory, for `length` samples that come in pieces.

    The arguments, the path and the room on the disk are checked before a block is asked for.
    `extension_fields` go into SigMF's global object, if there is one.
    """
    name = os.fspath(path)
    chosen = output_format(name, format)
    described = metadata is not None or description is not None
    files = plan_files(name, chosen, length, sample_rate, described)
    if sample_rate and not described and chosen not in ("sigmf", "wav"):
        for stated in (rate for rate in stated_rates(name)[-1:] if abs(rate - sample_rate) > 0.5):
            log.warning(
                "the name %s will be read as %.10g samples a second, and the file has %.10g",
                name, stated, sample_rate,
            )  # fmt: skip
    encoding = _ENCODINGS[chosen]
    length = int(length)
    chunks = _encoded(blocks, length, encoding)

    fields: dict[str, Any] = {"core:datatype": encoding.datatype, **(extension_fields or {})}
    if sample_rate is not None:
        fields["core:sample_rate"] = float(sample_rate)
    if description is not None:
        fields["core:description"] = str(description)
    if metadata is not None:
        fields |= to_fields(metadata)
    header = b""
    if chosen in ("wav", "npy"):
        header = wav_header(length, sample_rate) if chosen == "wav" else npy_header(length)

    if len(files) == 2:
        if chosen != "sigmf":
            fields["core:dataset"] = Path(name).name
        with atomic_outputs(*files) as (data, meta):
            write_pair(data, meta, header, chunks, fields)
        return files
    with open_output(name) as file:
        if chosen == "sigmf":
            stem = Path(name).stem if extension(name) else "recording"
            write_archive(file, stem, chunks, length * encoding.sample_bytes, fields)
        elif chosen == "mat":
            write_mat(file, chunks)
        else:
            file.write(header)
            file.writelines(chunks)
    return files


def holds_metadata(path: str, format: str) -> bool:
    """Whether metadata can go in the file, or beside it. SigMF cannot describe every layout."""
    return format == "sigmf" or not (format in ("mat", "sc16q11") or is_stream(path))


def plan_files(
    path: str, format: str, length: int, sample_rate: float | None, described: bool
) -> tuple[str, ...]:
    """Refuse what cannot be written, or name the file of samples and any other for metadata."""
    size = check_int("the number of samples", length, 1, 2**60) * _ENCODINGS[format].sample_bytes
    if sample_rate is not None:
        check_real("sample_rate", sample_rate, 1, 1e9 if format == "wav" else 1e12)
    # A kibibyte is left for headers.
    if format in _MAX_GIB and size > _MAX_GIB[format] * 2**30 - 2**10:
        raise InputError(
            f"a .{format} file holds at most {_MAX_GIB[format]} GiB, not {size / 2**30:.1f}; "
            "use SigMF or a raw format"
        )
    if not is_stream(path):
        folder = next(folder for folder in Path(path).resolve().parents if folder.exists())
        if size > (free := shutil.disk_usage(folder).free):
            raise InputError(
                f"{path} would take {size / 1e9:,.1f} GB, and its disk has {free / 1e9:,.1f} GB "
                "free; send less, or write it elsewhere"
            )
    if described and not holds_metadata(path, format):
        raise InputError("metadata cannot go with .mat or .sc16q11, or into a pipe; use SigMF")
    if format != "sigmf":
        return (path, path + META) if described else (path,)
    if extension(path) in COMPRESSED:
        raise InputError(f"cannot write a compressed archive; write {ARCHIVE}, then compress it")
    return (path,) if extension(path) == ARCHIVE or is_stream(path) else pair(path)


def _encoded(blocks: Iterable[ArrayLike], length: int, encoding: Encoding) -> Iterator[bytes]:
    count = 0
    for block in map(check_samples, blocks):
        count += block.size
        if count > length:
            raise InputError(f"the blocks hold more than the {length} samples announced")
        yield encoding.encode(block)
    if count < length:
        raise InputError(f"the blocks hold {count} samples, not the {length} announced")
