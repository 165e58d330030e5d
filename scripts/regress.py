"""The pg_regress suite, on a throwaway server, each file in a database of its own."""

import subprocess
from collections.abc import Sequence
from pathlib import Path

from scripts import CHECKOUT
from scripts.cli import Failure
from scripts.harness import extension
from scripts.harness.cluster import Cluster
from scripts.harness.installation import Installation
from scripts.harness.staging import staged

SUITE = CHECKOUT / "pg_regress"
DIFF_LINES_SHOWN = 200


def run(installation: Installation, chosen: Sequence[str] = ()) -> None:
    names = sorted(path.stem for path in SUITE.glob("sql/*.sql"))
    if unknown := set(chosen) - set(names):
        raise Failure(f"{SUITE}/sql has no test {', '.join(sorted(unknown))}")
    if not names:
        raise Failure(f"{SUITE}/sql has no tests")
    names = list(chosen) or names
    folder = extension.target_dir(installation) / "regress"
    folder.mkdir(parents=True, exist_ok=True)
    with staged(installation) as copy, Cluster(copy, settings={"autovacuum": "off"}) as cluster:
        failed = [name for name in names if not _passes(cluster, name, folder)]
        (folder / "server.log").write_text(cluster.log(), encoding="utf-8")
    print(f"pg_regress: {len(names) - len(failed)} passed, {len(failed)} failed", flush=True)
    if failed:
        raise Failure(f"{', '.join(failed)} failed; the output is in {folder / 'results'}")


def _passes(cluster: Cluster, name: str, folder: Path) -> bool:
    cluster.wait_until_ready()
    diffs = folder / "regression.diffs"
    diffs.unlink(missing_ok=True)
    # pg_regress drops and creates its database at each start. It runs in the suite's folder so
    # that a test can include another file by a relative path.
    done = subprocess.run(
        [
            cluster.installation.pg_regress,
            f"--bindir={cluster.installation.bindir}",
            f"--outputdir={folder}",
            name,
        ],
        cwd=SUITE,
        env=cluster.environment(),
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
