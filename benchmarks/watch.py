"""What one statement takes of its backend's time, memory and temporary files."""

import os
import re
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from scripts.harness.session import Session

SECONDS_BETWEEN_LOOKS = 0.02
# The places in /proc/PID/stat, after the name, of the time in user and in kernel mode.
CPU_FIELDS = slice(11, 13)


@dataclass(frozen=True)
class Usage:
    seconds: float
    cpu_seconds: float
    # The most that was seen at one time.
    memory_bytes: int
    file_bytes: int


def _cpu_seconds(process: Path) -> float:
    ticks = (process / "stat").read_text().rpartition(")")[2].split()[CPU_FIELDS]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def private_bytes(process: Path) -> int:
    return 1024 * int(re.findall(r"RssAnon:\s+(\d+)", (process / "status").read_text())[0])


def _file_bytes(process: Path) -> int:
    """A build's files have no name by which the server could count them."""
    total = 0
    for descriptor in (process / "fd").iterdir():
        with suppress(FileNotFoundError):
            if "pgsql_tmp" in os.readlink(descriptor):
                total += descriptor.stat().st_size
    return total


def process_of(session: Session) -> Path:
    return Path("/proc", str(session.info.backend_pid))


def watch(session: Session, statement: str) -> Usage:
    def run() -> float:
        start = time.perf_counter()
        session.execute(statement)
        return time.perf_counter() - start

    process = process_of(session)
    cpu_before, memory, files = _cpu_seconds(process), 0, 0
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run)
        while not running.done():
            memory, files = max(memory, private_bytes(process)), max(files, _file_bytes(process))
            wait([running], SECONDS_BETWEEN_LOOKS)
    return Usage(running.result(), _cpu_seconds(process) - cpu_before, memory, files)
