"""A throwaway PostgreSQL server, reachable only through a socket in a private folder."""

import os
import shutil
import signal
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from scripts.cli import Failure, output
from scripts.harness import accounts
from scripts.harness.installation import Installation

SUPERUSER = "postgres"
# Only names the socket file: each cluster has its own folder, and none listens on TCP.
PORT = 5432
# Long enough for crash recovery on a busy machine. Nothing waits this long when all is well.
PATIENCE_SECONDS = 120
SHUTDOWN_SIGNALS = {"fast": signal.SIGINT, "immediate": signal.SIGQUIT}

Settings = Mapping[str, object]


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise Failure(f"gave up waiting for {what}")
        time.sleep(0.02)


class Cluster:
    """Entering it creates and starts the server; leaving it stops the server and removes its data.

    `initdb_args` come after the defaults (UTF8, C.UTF-8), and so override them. `limits` are
    resource limits for each server process, by prlimit's names: `{"as": 2**30}` is `ulimit -v`.
    With `primary`, the cluster is a streaming standby of that one.
    """

    def __init__(
        self,
        installation: Installation,
        *,
        settings: Settings | None = None,
        initdb_args: Sequence[str] = (),
        limits: Mapping[str, int] | None = None,
        primary: "Cluster | None" = None,
    ) -> None:
        self.installation = installation
        self.limits = dict(limits or {})
        self.port = PORT
        self._settings = dict(settings or {})
        self._initdb_args = initdb_args
        self._primary = primary
        self._process: subprocess.Popen[bytes] | None = None
        self._killed = False

    def __enter__(self) -> "Cluster":
        # The socket is here, and client programs run here and may write here.
        self.directory = accounts.server_directory()
        self.data = self.directory / "data"
        self._log_file = self.directory / "server.log"
        try:
            self._create()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_exception: object) -> None:
        try:
            if self._killed:
                # Only a start frees the shared memory that a killed server left behind.
                with suppress(Failure):
                    self.start()
            self.stop("immediate")
        finally:
            shutil.rmtree(self.directory, ignore_errors=True)

    def _create(self) -> None:
        if self._primary is None:
            text = ["--encoding=UTF8", "--locale=C.UTF-8", *self._initdb_args]
            self.run("initdb", "-D", self.data, "-U", SUPERUSER, "-A", "trust", "--no-sync", *text)
        else:
            self._primary.run("pg_basebackup", "-D", self.data, "-R", "-c", "fast", "--no-sync")
        private = {"listen_addresses": "", "unix_socket_directories": self.directory, "port": PORT}
        # A refresh that nobody has asked for would disturb a test or a timing.
        quiet = {"fsync": "off", "like_stats.auto_refresh": "off"}
        self.configure({**quiet, **private, **self._settings})

    def configure(self, settings: Settings) -> None:
        """Add to postgresql.conf. The server reads it at its next start or reload."""
        with (self.data / "postgresql.conf").open("a", encoding="utf-8") as conf:
            for name, value in settings.items():
                quoted = str(value).replace("\\", "\\\\").replace("'", "''")
                conf.write(f"{name} = '{quoted}'\n")

    def start(self) -> None:
        command: list[str | Path] = [self.installation.bindir / "postgres", "-D", self.data]
        if self.limits:
            command[:0] = ["prlimit", *(f"--{name}={n}" for name, n in self.limits.items())]
        with self._log_file.open("ab") as log:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.directory,
                env=self.environment(),
                **accounts.as_server_user(),
            )
        self._killed = False
        self.wait_until_ready()

    def wait_until_ready(self) -> None:
        """Return once the server takes connections, as it does again after a backend's crash."""

        def ready() -> bool:
            if not self.running:
                raise Failure(f"the server stopped:\n{self.log()[-2000:]}")
            probe = [str(self.installation.bindir / "pg_isready"), "--quiet"]
            return subprocess.call(probe, env=self.environment()) == 0

        wait_until(ready, "the server to start")

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def stop(self, mode: str = "fast") -> None:
        if self._process is not None:
            self._process.send_signal(SHUTDOWN_SIGNALS[mode])
            self._process.wait(PATIENCE_SECONDS)

    def restart(self, settings: Settings | None = None) -> None:
        self.stop()
        self.configure(settings or {})
        self.start()

    def kill(self) -> None:
        """End all of the server's processes with SIGKILL. `start` then runs crash recovery."""
        if self._process is None:
            return
        # Stopped, the postmaster can neither fork nor react to the death of a child.
        self._process.send_signal(signal.SIGSTOP)
        children = [pid for pid, parent in _live_processes() if parent == self._process.pid]
        for pid in children:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()
        self._killed = True
        wait_until(lambda: dict(_live_processes()).keys().isdisjoint(children), "backends to end")

    def log(self) -> str:
        return self._log_file.read_text(encoding="utf-8", errors="replace")

    def standby(self, settings: Settings | None = None) -> "Cluster":
        """A streaming standby of this cluster, to be entered."""
        return Cluster(self.installation, settings=settings, primary=self)

    def wait_for_replay(self) -> None:
        """On a standby, return once it has replayed all that its primary has committed."""
        if self._primary is None:
            raise ValueError("this cluster is not a standby")
        lsn = self._primary.psql("SELECT pg_current_wal_lsn()")
        replayed = "SELECT pg_last_wal_replay_lsn() >= :'lsn'"
        wait_until(lambda: self.psql(replayed, lsn=lsn) == "t", "the standby to catch up")

    def environment(self) -> dict[str, str]:
        """Points clients at this server, whatever PG* variables the user has set for their own."""
        kept = {k: v for k, v in os.environ.items() if not k.startswith(("PG", "LC_", "LANG"))}
        return kept | {
            "PGHOST": str(self.directory),
            "PGPORT": str(PORT),
            "PGUSER": SUPERUSER,
            "HOME": str(self.directory),
            "LANG": "C.UTF-8",
        }

    def run(self, program: str, *arguments: str | Path, stdin: str = "") -> str:
        """Run one of PostgreSQL's programs as the server's owner, and return its output."""
        return output(
            [self.installation.bindir / program, *arguments],
            input=stdin,
            cwd=self.directory,
            env=self.environment(),
            **accounts.as_server_user(),
        )

    def psql(self, script: str, database: str = "postgres", **variables: object) -> str:
        """Run a script up to its first error. It can quote a variable as :'name' or :"name"."""
        assignments = [f"--set={name}={value}" for name, value in variables.items()]
        options = ["-XqAt", "--set=ON_ERROR_STOP=1", f"--dbname={database}", *assignments]
        return self.run("psql", *options, stdin=script).removesuffix("\n")


def _live_processes() -> list[tuple[int, int]]:
    """The id of each process that is not a zombie, with its parent's."""
    found = []
    for entry in filter(str.isdecimal, os.listdir("/proc")):
        with suppress(OSError):
            stat = Path("/proc", entry, "stat").read_bytes()
            state, parent = stat.rpartition(b")")[2].split()[:2]
            if state != b"Z":
                found.append((int(entry), int(parent)))
    return found
