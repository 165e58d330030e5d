"""The pg_regress suite, each file in a new database: on a throwaway server, or on the user's."""

import os
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from scripts import CHECKOUT, EXTENSION
from scripts.cli import Failure, output
from scripts.harness import extension
from scripts.harness.cluster import Cluster
from scripts.harness.installation import Installation
from scripts.harness.staging import staged

SUITE = CHECKOUT / "pg_regress"
DIFF_LINES_SHOWN = 200
# The name that every extension's installcheck uses, and may drop.
DATABASE = "contrib_regression"
DROP = f"DROP DATABASE IF EXISTS {DATABASE} WITH (FORCE);"
# The expected output needs this locale and English messages, whatever the server's own are.
CREATE = f"""
    CREATE DATABASE {DATABASE} TEMPLATE template0 ENCODING UTF8 LOCALE 'C.UTF-8' {{provider}};
    ALTER DATABASE {DATABASE} SET lc_messages = 'C';"""
IS_READY = f"""
    SELECT current_setting('is_superuser')::boolean,
           EXISTS (SELECT FROM pg_available_extensions WHERE name = '{EXTENSION}')"""


@dataclass(frozen=True)
class Server:
    installation: Installation
    environment: Mapping[str, str]

    def psql(self, script: str) -> str:
        psql = self.installation.bindir / "psql"
        options = ["-XqAt", "--set=ON_ERROR_STOP=1", "--dbname=postgres"]
        return output([psql, *options], input=script, env=self.environment).strip()


def on_throwaway_server(installation: Installation, chosen: Sequence[str] = ()) -> None:
    names, folder = _names(chosen), _folder(installation)
    with staged(installation) as copy, Cluster(copy, settings={"autovacuum": "off"}) as cluster:
        try:
            _run(Server(copy, cluster.environment()), names, folder)
        finally:
            (folder / "server.log").write_text(cluster.log(), encoding="utf-8")


def on_running_server(installation: Installation, chosen: Sequence[str] = ()) -> None:
    """PGHOST, PGPORT and PGUSER say which, as for psql."""
    names, server = _names(chosen), Server(installation, os.environ)
    is_superuser, is_installed = server.psql(IS_READY).split("|")
    if is_installed != "t":
        raise Failure(f"the running server does not have {EXTENSION}; run `make install` first")
    if is_superuser != "t":
        raise Failure("the tests need a superuser; make your role one, or name one with PGUSER=")
    _run(server, names, _folder(installation))


def _names(chosen: Sequence[str]) -> list[str]:
    names = sorted(path.stem for path in SUITE.glob("sql/*.sql"))
    if unknown := set(chosen) - set(names):
        raise Failure(f"{SUITE}/sql has no test {', '.join(sorted(unknown))}")
    if not names:
        raise Failure(f"{SUITE}/sql has no tests")
    return list(chosen) or names


def _folder(installation: Installation) -> Path:
    folder = extension.target_dir(installation) / "regress"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _run(server: Server, names: Sequence[str], folder: Path) -> None:
    failed = [name for name in names if not _passes(server, name, folder)]
    server.psql(DROP)
    print(f"pg_regress: {len(names) - len(failed)} passed, {len(failed)} failed", flush=True)
    if failed:
        raise Failure(f"{', '.join(failed)} failed; the output is in {folder / 'results'}")


def _passes(server: Server, name: str, folder: Path) -> bool:
    provider = "LOCALE_PROVIDER libc" if server.installation.major >= 15 else ""
    server.psql(DROP + CREATE.format(provider=provider))
    diffs = folder / "regression.diffs"
    diffs.unlink(missing_ok=True)
    # It runs in the suite's folder so that a test can include another file by a relative path.
    done = subprocess.run(
        [
            server.installation.pg_regress,
            f"--bindir={server.installation.bindir}",
            f"--outputdir={folder}",
            f"--dbname={DATABASE}",
            "--use-existing",
            "--encoding=UTF8",
            name,
        ],
        cwd=SUITE,
        env=server.environment,
        capture_output=True,
        text=True,
        check=False,
    )
    has_expected = (SUITE / f"expected/{name}.out").exists()
    passed = has_expected and done.returncode == 0
    print(f"pg_regress {name} ... {'ok' if passed else 'FAILED'}", flush=True)
    if not has_expected:
        print(f"expected/{name}.out is missing; review and copy {folder}/results/{name}.out")
    elif not passed:
        differences = diffs.read_text(errors="replace") if diffs.exists() else ""
        report = differences or done.stdout + done.stderr
        print(*report.splitlines()[:DIFF_LINES_SHOWN], sep="\n")
    return passed
