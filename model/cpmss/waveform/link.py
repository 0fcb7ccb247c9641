"""The downlink: a waveform shared by one to four NOMA users."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Reals
from ..errors import InputError, check_int, check_real
from .parameters import Waveform

MAX_USERS = 4


@dataclass(frozen=True)
class Link:
    """Users who share one codebook. User 1 is the strongest; each next has `beta` of the last."""

    waveform: Waveform = field(default_factory=Waveform)
    users: int = 1
    beta: float = 0.25

    def __post_init__(self) -> None:
        object.__setattr__(self, "users", check_int("users", self.users, 1, MAX_USERS))
        object.__setattr__(self, "beta", check_real("beta", self.beta, 0.001, 1))

    @classmethod
    def of(cls, link: Link | Waveform) -> Link:
        """`link` itself, or the one-user link of a waveform."""
        return link if isinstance(link, Link) else cls(link)

    @property
    def powers(self) -> Reals:
        """Each user's share of the transmit power; they sum to 1."""
        shares = self.beta ** np.arange(self.users)
        return shares / shares.sum()

    def needs_gain(self, user: int, detection: str = "sequential") -> bool:
        """Whether `user` must know the channel: to slice PSK, cancel users or decide coherently."""
        return self.waveform.psk_bits > 0 or user > 1 or detection == "ml"

    def check_receiver(self, user: int, gains_given: bool, detection: str = "sequential") -> None:
        """Refuse a user who does not exist, or who lacks the channel gain."""
        check_int("user", user, 1, self.users)
        if (
            self.needs_gain(user, detection)
            and not gains_given
            and not self.waveform.pilot_interval
        ):
            raise InputError(
                "CIM, NOMA and ml need the channel gain: give the gains, or set a pilot interval"
            )

    def to_dict(self) -> dict[str, Any]:
        return {**self.waveform.to_dict(), "users": self.users, "beta": self.beta}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Link:
        """Read what `to_dict` wrote."""
        try:
            rest = dict(values)
            users, beta = rest.pop("users"), rest.pop("beta")
            return cls(Waveform(**rest), users, beta)
        except InputError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"the stored link parameters are damaged ({error})") from None
