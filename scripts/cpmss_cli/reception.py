"""How `detect` is to receive a recording, from its metadata and the user's options."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cpmss import InputError, Link
from cpmss.arrays import Complexes
from cpmss.errors import check_int
from cpmss.recordings import Metadata, Recording

from .devices import device_link
from .options import LINK, Options


@dataclass(frozen=True, eq=False)
class Reception:
    """The settings of one detection.

    Attributes:
        gain_source: "none" if none is needed, "option", "pilots", "recording", or "assumed".
        payload_bytes: The payload's length, if it is known.
        truth: The bytes that this user was sent, if they are known.
    """

    link: Link
    user: int
    gain_source: str
    gains: Complexes | None
    payload_bytes: int | None
    truth: bytes | None


def plan_reception(options: Options, recording: Recording) -> Reception:
    stored = recording.metadata
    if stored:
        _check_agreement(options, stored)
    known = stored or Metadata(device_link(options))
    link = known.link
    user = check_int("user", options.given.get("user", known.user), 1, link.users)
    length = options.given.get("payload_bytes", known.payload_bytes)
    if length is not None:
        check_int("payload_bytes", length, 0, 2**60)
    truth = known.payloads[user - 1] if known.payloads else None
    return Reception(link, user, *_gains(options, known, user), length, truth)


def _gains(options: Options, known: Metadata, user: int) -> tuple[str, Complexes | None]:
    if not known.link.needs_gain(user):
        return "none", None
    if options.gain is not None:
        return "option", np.array([options.gain])
    if known.link.waveform.pilot_interval:
        return "pilots", None
    if known.gains is not None:
        return "recording", known.gains
    if user == 1:
        return "assumed", np.ones(1)
    raise InputError(
        f"user {user} needs the channel gain to cancel the stronger users; give --gain, "
        "or --pilot-interval if the recording has pilots"
    )


def _check_agreement(options: Options, stored: Metadata) -> None:
    link = stored.link
    values = {**link.to_dict(), "scheme": link.waveform.scheme}
    keys = [option.key for option in LINK if option.key != "beta" or link.users > 1]
    if stored.payload_bytes is not None:
        values["payload_bytes"] = stored.payload_bytes
        keys.append("payload_bytes")
    for key in keys:
        given = options.given.get(key, values[key])
        if given != values[key] and not _respells(link, key, given):
            flag = key.replace("_", "-")
            raise InputError(
                f"--{flag} {_spell(given)} contradicts the recording's metadata, which has "
                f"{flag} = {_spell(values[key])}; leave the option out"
            )


def _respells(link: Link, key: str, value: object) -> bool:
    """Whether `value` is the link's own in another form, as 0.5 is 1/2."""
    try:
        return key in ("mod_index", "taps") and (
            replace(link.waveform, **{key: value}) == link.waveform  # type: ignore[arg-type]
        )
    except InputError:
        return False


def _spell(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(map(str, value))
    return "default" if value is None else str(value)
