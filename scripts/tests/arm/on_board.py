"""Run `cpmss` commands in one process, since each start is slow, and print their results."""

import contextlib
import io
import json
import sys

from cpmss_cli.main import main

results = {}
for line in sys.argv[1:]:
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main([*line.split(), "--json"]) == 0, line
    results[line] = json.loads(out.getvalue())
print(json.dumps(results))
