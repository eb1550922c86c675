"""The log's lines, which tell what each stage found and how long it took. `-v` shows them."""

import logging
import time


class Stopwatch:
    """Starts when it is made, and again with each line that it logs."""

    def __init__(self, module: str) -> None:
        self._log = logging.getLogger(module)
        self._start_s = time.perf_counter()

    def log(self, stage: str, finding: str) -> None:
        """Logs a line such as `sync: CFO +49,120 Hz, clock +61.2 ppm (31 ms)`."""
        now_s = time.perf_counter()
        self._log.info("%s: %s (%.0f ms)", stage, finding, (now_s - self._start_s) * 1e3)
        self._start_s = now_s
