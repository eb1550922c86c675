"""The `otdoa` command: parse the arguments, call the library, print."""

import atexit
import gc
import os
import signal
from collections.abc import Sequence

_BLAS_THREADS = ("OPENBLAS", "OMP", "MKL")


def main(arguments: Sequence[str] | None = None) -> None:
    """Runs one command, and exits with its status."""
    # The matrices are small, so BLAS threads only spin; `--jobs` is what uses more cores.
    # The libraries read these when numpy loads.
    for library in _BLAS_THREADS:
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    # The libraries make many objects and no garbage, so collecting only delays start and exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)

    try:
        from otdoa_app.cli.app import run

        run(arguments)
    except KeyboardInterrupt:
        # Typer does the same once it has loaded.
        raise SystemExit(128 + signal.SIGINT) from None
