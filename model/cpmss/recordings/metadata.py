"""The `cpmss` extension of SigMF: what a recording says about the signal in it."""

from __future__ import annotations

import base64
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Complexes
from ..errors import InputError, check_int
from ..waveform import Link
from .encoding import CF32

NAMESPACE = "cpmss"
#: A reader takes any version with its own first number, and ignores fields that it does not know.
VERSION = "1.0.0"
#: The extension of a recording of packets, which holds their chip rate and SF.
PACKET_NAMESPACE, PACKET_VERSION = "cpmss_packet", "1.0.0"


@dataclass(frozen=True, eq=False)
class Metadata:
    """The packet in a recording.

    Attributes:
        link: Its parameters. A `Waveform` stands for the link with one user.
        payload_bytes: How many bytes each user was sent, without padding.
        user: The user at whose receiver the recording was made.
        payloads: The true bytes, for each user.
        gains: The true channel gain, in the units of the samples: one value, or one for each
            symbol, pilots included.
    """

    link: Link
    payload_bytes: int | None = None
    user: int = 1
    payloads: tuple[bytes, ...] | None = None
    gains: Complexes | None = None

    def __post_init__(self) -> None:
        link = Link.of(self.link)
        checked: dict[str, Any] = {"link": link}
        checked["user"] = check_int("user", self.user, 1, link.users)
        length = self.payload_bytes
        if self.payloads is not None:
            checked["payloads"] = payloads = tuple(self.payloads)
            length = len(payloads[0]) if length is None and payloads else length
            if [len(payload) for payload in payloads] != [length] * link.users:
                raise InputError(f"give {link.users} payloads, each of payload_bytes bytes")
        if length is not None:
            checked["payload_bytes"] = check_int("payload_bytes", length, 0, 2**60)
        if self.gains is not None:
            checked["gains"] = gains = np.atleast_1d(np.asarray(self.gains, dtype=complex))
            if gains.ndim != 1 or not gains.size or not np.isfinite(gains).all():
                raise InputError("the gains must be one finite value, or one row of them")
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def to_fields(metadata: Metadata) -> dict[str, Any]:
    """The entries for SigMF's global object."""
    fields: dict[str, Any] = {"link": metadata.link.to_dict(), "user": metadata.user}
    if metadata.payload_bytes is not None:
        fields["payload_bytes"] = metadata.payload_bytes
    if metadata.payloads is not None:
        fields["payloads"] = [base64.b64encode(payload).decode() for payload in metadata.payloads]
    if metadata.gains is not None:
        fields["gains"] = base64.b64encode(CF32.encode(metadata.gains)).decode()
    return {
        "core:extensions": [{"name": NAMESPACE, "version": VERSION, "optional": True}],
        **{f"{NAMESPACE}:{name}": value for name, value in fields.items()},
    }


def from_fields(fields: dict[str, Any], name: str) -> Metadata | None:
    """Read SigMF's global object; None if it does not use the extension."""
    prefix = f"{NAMESPACE}:"
    own = {key[len(prefix) :]: value for key, value in fields.items() if key.startswith(prefix)}
    if not own:
        return None
    try:
        declared = fields.get("core:extensions", [])
        version = next((e["version"] for e in declared if e["name"] == NAMESPACE), VERSION)
        if version.partition(".")[0] != VERSION.partition(".")[0]:
            raise InputError(f"it is version {version}, and this cpmss reads {VERSION}; upgrade")
        link = {key: value for key, value in own["link"].items() if key in Link().to_dict()}
        metadata = Metadata(Link.from_dict(link), own.get("payload_bytes"), own.get("user", 1))
        if "payloads" in own:
            metadata = replace(metadata, payloads=tuple(map(_bytes, own["payloads"])))
        if "gains" in own:
            with np.errstate(invalid="ignore"):  # a NaN is refused
                metadata = replace(metadata, gains=CF32.decode(_bytes(own["gains"])))
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"cannot use the cpmss extension in {name}: {cause}") from None
    return metadata


def _bytes(text: str) -> bytes:
    return base64.b64decode(text, validate=True)
