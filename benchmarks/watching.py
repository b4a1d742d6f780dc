"""The memory of a server and all its processes."""

import threading
from contextlib import suppress
from pathlib import Path

from benchmarks.measure import peak_megabytes
from tests.support import family


class Memory:
    """On Linux. Pages that they share count once."""

    def __init__(self, pid: int):
        self.together = self.largest = 0.0
        """The peaks, in MB: of them all at one moment, and of any one."""
        self._pid, self._done = pid, threading.Event()
        self._watcher = threading.Thread(target=self._watch)

    def __enter__(self) -> "Memory":
        self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._watcher.join()

    def _watch(self) -> None:
        while not self._done.wait(0.1):
            total = 0.0
            for pid in family(self._pid):
                with suppress(OSError, IndexError):  # it has just ended
                    shares = Path(f"/proc/{pid}/smaps_rollup").read_text()
                    total += int(shares.partition("Pss:")[2].split()[0]) / 1024
                    self.largest = max(self.largest, peak_megabytes(pid))
            self.together = max(self.together, total)
