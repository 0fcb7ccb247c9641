import json
from dataclasses import dataclass

import pytest

from cpmss_cli.main import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run `cpmss` in this process. Text is split at spaces; paths are passed whole."""

    def call(*parts):
        argv = [w for part in parts for w in (part.split() if isinstance(part, str) else [part])]
        try:
            status = main([str(word) for word in argv])
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return call
