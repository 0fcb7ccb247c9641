"""The paper's figures and numbers, made again.

A study is a function that takes the `Lab` and returns a `Section`: one figure, and the claims
that its data bear on.
"""

from .reproduction import reproduce

__all__ = ["reproduce"]
