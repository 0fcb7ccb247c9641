"""What `ber`, `papr`, `per` and `paper` share: the scenario, the workers, and resuming."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import console
from .options import NOMA, SEED, WAVEFORM, Option, Options, number, output, whole

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from cpmss import Channel
    from cpmss.sim import Scenario

SIGNAL = (
    Option(
        "scheme",
        "IM, CIM or a baseline scheme",
        default="im",
        choices=("im", "cim", "dsss", "dsss-sep", "im-sep", "cim-srrc"),
    ),
    *WAVEFORM,
    Option("rolloff", "roll-off of the cim-srrc pulse", number, 0.5),
    *NOMA,
    Option(
        "codebooks",
        "whether NOMA users share one codebook",
        default="shared",
        choices=("shared", "separate"),
    ),
)
WORK = (
    SEED,
    Option("workers", "processes (default: one a core)", whole, metavar="N"),
    Option("dask", "run on the Dask cluster whose scheduler is here", metavar="ADDRESS"),
    Option(
        "checkpoint",
        "keep finished work in this file, and reuse it (default: keep it only until the end)",
        metavar="FILE",
    ),
)
OUTPUT = output("also write the results to this .csv or .json", required=False)
#: Seconds to wait for a Dask scheduler, and then for its first worker.
DASK_TIMEOUT = 10


def scenario_from(options: Options, channel: Channel, **receiver: str) -> Scenario:
    from cpmss import Link
    from cpmss.sim import Scenario

    from .parameters import waveform_from

    scheme = options.scheme
    if scheme.startswith("dsss"):
        options = Options(SIGNAL, {"index_bits": 1} | options.given)
    waveform = waveform_from(options, "cim" if scheme.startswith("cim") else "im")
    return Scenario(
        Link(waveform, options.users, options.beta),
        channel,
        scheme=scheme,
        codebooks=options.codebooks,
        rolloff=options.rolloff,
        **receiver,
    )


def describe_signal(scenario: Scenario) -> str:
    from cpmss.report.text import describe

    text = describe(scenario.link)
    if scenario.scheme != scenario.waveform.scheme:
        text = scenario.scheme + text.removeprefix("IM").removeprefix("CIM")
    if scenario.scheme == "cim-srrc":
        text += f", roll-off {scenario.rolloff:g}"
    return text + (", separate codebooks" if scenario.codebooks == "separate" else "")


@contextmanager
def open_work(options: Options, scratch: Path | None = None) -> Iterator[dict[str, Any]]:
    """Start the workers, and give the arguments that every simulation takes.

    Unless the user names a checkpoint, `scratch` is a temporary one, deleted on success.
    """
    from cpmss.errors import check_int
    from cpmss.sim.workers import count_workers, local_pool

    seed, workers = check_int("seed", options.seed, 0, 2**63 - 1), count_workers(options.workers)
    checkpoint = Path(options.checkpoint) if options.checkpoint else scratch or _scratch(options)
    if checkpoint and checkpoint.is_file():
        console.note(f"resuming from {checkpoint}")
    with ExitStack() as stack:
        if options.dask:
            executor, threads = stack.enter_context(_dask(options.dask))
            workers = options.workers or threads
        else:
            executor = stack.enter_context(local_pool(workers))
        try:
            yield {"seed": seed, "workers": workers, "executor": executor, "checkpoint": checkpoint}
        except KeyboardInterrupt:
            if checkpoint:
                console.note("finished work is kept; run the same command to resume")
            raise
    if checkpoint and not options.checkpoint:
        checkpoint.unlink(missing_ok=True)


def _scratch(options: Options) -> Path | None:
    """A checkpoint file in the cache, named by a hash of the command and its options."""
    from cpmss import CpmssError
    from cpmss.files import cache_root, check_writable

    free = ("workers", "dask", "output", "plot", "json", "config")
    given = sorted(item for item in options.given.items() if item[0] not in free)
    name = f"{options.command}-{hashlib.sha256(repr(given).encode()).hexdigest()[:20]}.jsonl"
    try:
        check_writable(path := cache_root() / "checkpoints" / name)
        if path.exists():  # in a shared cache it may be another user's
            path.open("ab").close()
    except (CpmssError, OSError) as error:
        cause = str(error).partition(";")[0]
        console.warn(f"the work is not kept ({cause}); to resume, give --checkpoint")
        return None
    return path


@contextmanager
def _dask(address: str) -> Iterator[tuple[Executor, int]]:
    from distributed import Client
    from distributed.comm import get_address_host_port

    from cpmss import InputError, ToolError
    from cpmss.sim.workers import MAX_WORKERS

    try:
        get_address_host_port(address)
    except ValueError as error:
        raise InputError(f"cannot use --dask {address}: {error}; write tcp://HOST:PORT") from None
    try:
        client = Client(address, timeout=DASK_TIMEOUT, set_as_default=False)
    except OSError:
        raise ToolError(f"no Dask scheduler answers at {address}; check the address") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=DASK_TIMEOUT)
        except Exception:  # its class differs between versions of Dask
            raise ToolError(f"the Dask cluster at {address} has no workers; start some") from None
        yield client.get_executor(pure=False), min(sum(client.nthreads().values()), MAX_WORKERS)


@contextmanager
def share_bar(label: str) -> Iterator[Any]:
    """A progress bar, as a function that takes the share done."""
    with console.progress(100, "percent", label) as bar:
        bar.bar_format = "{l_bar}{bar}| {elapsed}<{remaining}"  # a count and a rate add nothing
        yield lambda share: bar.update(max(0, int(100 * share) - bar.n))


def check_outputs(options: Options) -> None:
    """Refuse bad file names before the long work."""
    from cpmss import InputError

    if options.output and Path(options.output).suffix.lower() not in (".csv", ".json"):
        raise InputError(f"cannot tell the format of {options.output}; end it in .csv or .json")
    if options.plot:
        from cpmss.report.plots import plot_format

        plot_format(options.plot)
