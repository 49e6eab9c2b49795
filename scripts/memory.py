"""The private memory of a server process, which leaves out the shared buffers it has touched."""

from __future__ import annotations

import re
import threading
from pathlib import Path

SAMPLING_SECONDS = 0.005


def private_bytes(pid: int) -> int:
    match = re.search(r"^RssAnon:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text(), re.MULTILINE)
    if match is None:
        raise ProcessLookupError(pid)
    return 1024 * int(match[1])


class PeakMemory:
    """Samples a process during a `with` block; `growth` is its peak above where it started."""

    def __init__(self, pid: int) -> None:
        self.growth = 0
        self._pid = pid
        self._start = private_bytes(pid)
        self._done = threading.Event()
        self._sampler = threading.Thread(target=self._sample)

    def __enter__(self) -> PeakMemory:
        self._sampler.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._sampler.join()

    def _sample(self) -> None:
        finished = False
        while not finished:
            finished = self._done.wait(SAMPLING_SECONDS)
            self.growth = max(self.growth, private_bytes(self._pid) - self._start)
