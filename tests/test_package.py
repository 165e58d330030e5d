"""Each way of installing gives, outside the checkout, a server whose plans improve."""

import fcntl
import filecmp
import json
import os
import re
import shutil
import tarfile
import zipfile
from pathlib import Path

import pytest

from scripts import CHECKOUT
from scripts.cli import Failure, output
from scripts.harness import extension
from scripts.harness.staging import bare_copy
from scripts.setup import apt, tools


def make(folder, *arguments, **variables):
    # Without this, the variables of the `make test` that runs us would reach the inner make.
    outer = ("MAKEFLAGS", "DESTDIR", "ONLY")
    environment = {k: v for k, v in os.environ.items() if k not in outer}
    return output(["make", "-C", folder, *arguments], env=environment | variables)


@pytest.fixture(scope="module")
def dist(tmp_path_factory, source_installation):
    folder = tmp_path_factory.mktemp("it's a $dist")
    make(CHECKOUT, "package", f"OUT={folder}", f"PG_CONFIG={source_installation.pg_config}")
    return folder


@pytest.fixture
def bare(source_installation, cleanup):
    copy, _root = cleanup.enter_context(bare_copy(source_installation))
    assert not list(copy.extension_dir.glob("pg_like_stats*"))
    return copy


@pytest.fixture
def assert_works(new_cluster, new_database):
    def check(installation):
        db = new_database(new_cluster(installation))
        db.execute("CREATE TABLE t AS SELECT md5(i::text) AS c FROM generate_series(1, 20000) i")
        db.execute("CREATE INDEX ON t (c); ANALYZE t")
        # Stock expects so many matches that it walks the whole index for them, and there is none.
        page = "SELECT * FROM t WHERE upper(c) LIKE '%XYZ%' AND length(c) > 0 ORDER BY c LIMIT 5"
        assert "Seq Scan" not in str(db.explain(page))
        query = "SELECT * FROM t WHERE upper(c) LIKE '%ABC%'"
        truth = len(db.rows(query))
        assert db.estimate(query) > truth * 3
        db.execute("SELECT build_like_stats('t', 'c')")
        assert truth / 1.5 <= db.estimate(query) <= truth * 1.5
        assert "Seq Scan" in str(db.explain(page))

    return check


@pytest.mark.slow
def test_tarball_works_when_its_instructions_are_followed(dist, bare, tmp_path, assert_works):
    (archive,) = dist.glob("*.tar.gz")
    output(["tar", "-xf", archive, "--strip-components=1"], cwd=tmp_path)
    commands = re.findall(r"^    (.+)$", (tmp_path / "INSTALL").read_text(), re.MULTILINE)
    path = f"{bare.bindir}:{os.environ['PATH']}"
    # Without a pg_config of its own, the copy would send the commands to the real installation.
    assert Path(output([bare.pg_config, "--pkglibdir"]).strip()) == bare.pkglibdir
    output(["sh", "-ec", "\n".join(commands)], cwd=tmp_path, env={"PATH": path})
    assert_works(bare)


@pytest.mark.slow
def test_tarball_does_not_carry_its_builder_as_owner(dist):
    (archive,) = dist.glob("*.tar.gz")
    with tarfile.open(archive) as tar:
        assert {(member.uid, member.gid) for member in tar} == {(0, 0)}


@pytest.mark.skipif(not shutil.which("dpkg-shlibdeps"), reason="this system builds no .deb")
@pytest.mark.slow
def test_deb_works(dist, bare, tmp_path, assert_works):
    (package,) = dist.glob("*.deb")
    depends = output(["dpkg-deb", "--field", package, "Depends"])
    assert depends.startswith(f"postgresql-{bare.major}, ")
    assert "libc6" in depends
    output(["dpkg-deb", "--extract", package, tmp_path])
    for packaged, folder in (
        (f"usr/lib/postgresql/{bare.major}/lib", bare.pkglibdir),
        (f"usr/share/postgresql/{bare.major}/extension", bare.extension_dir),
    ):
        shutil.copytree(tmp_path / packaged, folder, dirs_exist_ok=True)
    assert_works(bare)


def lend_build(clone):
    """Let cargo reuse the checkout's build, for all but the files that differ in the clone."""
    built = extension.BUILD_DIR / "release"
    # Another test may be building an earlier release there.
    with (built / ".cargo-lock").open("r+") as cargos_lock:
        fcntl.flock(cargos_lock, fcntl.LOCK_EX)
        shutil.copytree(built, clone / built.relative_to(CHECKOUT), symlinks=True)
    for name in output(["git", "ls-files", "-z"], cwd=clone).split("\0")[:-1]:
        if (CHECKOUT / name).is_file() and filecmp.cmp(CHECKOUT / name, clone / name, False):
            shutil.copystat(CHECKOUT / name, clone / name)


@pytest.mark.skipif(not (CHECKOUT / ".git").exists(), reason="this is not a git checkout")
@pytest.mark.slow
def test_install_from_a_git_url(source_installation, installation, cleanup, tmp_path, assert_works):
    clone = tmp_path / "clone"
    output(["git", "clone", "--quiet", CHECKOUT.as_uri(), clone])
    cleanup.callback(shutil.rmtree, clone, ignore_errors=True)
    lend_build(clone)
    copy, root = cleanup.enter_context(bare_copy(source_installation))
    make(clone, "install", f"PG_CONFIG={source_installation.pg_config}", f"DESTDIR={root}")
    shutil.rmtree(clone)
    assert_works(copy)


@pytest.fixture
def chosen(source_installation, installation):
    """The argument that chooses the PostgreSQL, for which there is a build."""
    return f"PG_CONFIG={source_installation.pg_config}"


@pytest.mark.slow
def test_after_a_build_install_needs_no_rust_and_uninstall_undoes_it(chosen, tmp_path):
    root, no_rust = tmp_path / "root", {"CARGO_HOME": str(tmp_path), "RUSTUP_HOME": str(tmp_path)}
    make(CHECKOUT, "all", chosen, "AUTO_INSTALL=no")
    make(CHECKOUT, "install", chosen, f"DESTDIR={root}", "AUTO_INSTALL=no", **no_rust)
    (control,) = root.rglob("*.control")
    neighbour = control.with_name("pg_like_stats_of_another--1.0.sql")
    for path in (neighbour, control.with_name("pg_like_stats--0.1.0.sql")):
        path.touch()
    assert "DROP EXTENSION" in make(CHECKOUT, "uninstall", chosen, f"DESTDIR={root}")
    assert [path for path in root.rglob("*") if path.is_file()] == [neighbour]
    assert "is not installed" in make(CHECKOUT, "uninstall", chosen, f"DESTDIR={root}")


def test_a_build_is_not_taken_for_that_of_other_sources(source_installation, chosen, monkeypatch):
    assert extension.is_built(source_installation)
    monkeypatch.setattr(extension, "RUST_SOURCES", extension.RUST_SOURCES[1:])
    assert not extension.is_built(source_installation)


def test_a_packager_has_nothing_installed(monkeypatch):
    monkeypatch.setenv("AUTO_INSTALL", "no")
    for module in (apt, tools):
        monkeypatch.setattr(module, "call", lambda command, **_: pytest.fail(f"ran {command}"))
    with pytest.raises(Failure, match=r"lacks:\n  libclang \(on Debian, libclang-dev\)"):
        apt.install({"libclang-dev": "libclang"})
    monkeypatch.setattr(tools.rust, "find", lambda: None)
    with pytest.raises(Failure, match=r"lacks Rust .* AUTO_INSTALL=no"):
        tools.rust_toolchain()
    with pytest.raises(Failure, match="AUTO_INSTALL is 'never'; it must be yes or no"):
        make(CHECKOUT, "AUTO_INSTALL=never")


@pytest.mark.slow
def test_installcheck_tests_the_running_server(chosen, bare, new_cluster):
    def installcheck(cluster):
        cluster.psql("CREATE ROLE ann LOGIN SUPERUSER")
        server = {k: v for k, v in cluster.environment().items() if k.startswith("PG")}
        return make(CHECKOUT, "installcheck", chosen, **server | {"PGUSER": "ann"})

    with pytest.raises(Failure, match="does not have pg_like_stats; run `make install`"):
        installcheck(new_cluster(bare))
    ordinary = {"like_stats.auto_refresh": "on"}
    cluster = new_cluster(initdb_args=["--locale=C", "--encoding=LATIN1"], settings=ordinary)
    assert " passed, 0 failed" in installcheck(cluster)
    assert cluster.psql("SELECT count(*) FROM pg_database") == "3"
    assert cluster.psql("SELECT count(*) FROM pg_roles WHERE rolname ^@ 'regress'") == "0"


@pytest.mark.skipif(not (CHECKOUT / ".git").exists(), reason="this is not a git checkout")
def test_the_source_archive_has_what_pgxn_needs(tmp_path):
    make(CHECKOUT, "dist", f"OUT={tmp_path}")
    name = f"pg_like_stats-{extension.version()}"
    with zipfile.ZipFile(tmp_path / f"{name}.zip") as archive:
        (provided,) = json.loads(archive.read(f"{name}/META.json"))["provides"].values()
        # Otherwise `pgxn load` takes it for something else than an extension.
        assert provided["file"].endswith(".sql")
        needed = ["Makefile", "Cargo.lock", provided["file"], provided["docfile"]]
        assert {f"{name}/{file}" for file in needed} <= set(archive.namelist())


def test_install_leaves_a_loaded_library_as_it_is(tmp_path):
    library = Path("/lib/pg_like_stats.so")
    extension.write({library: b"old"}, tmp_path)
    with extension.under(tmp_path, library).open("rb") as loaded:
        extension.write({library: b"new"}, tmp_path)
        assert loaded.read() == b"old"
    assert [path.read_bytes() for path in (tmp_path / "lib").iterdir()] == [b"new"]


def test_install_names_a_wrong_pg_config(tmp_path):
    with pytest.raises(Failure, match="no/pg_config is not a program"):
        make(CHECKOUT, "install", f"PG_CONFIG={tmp_path}/no/pg_config", f"DESTDIR={tmp_path}")


def test_versions_agree():
    meta = json.loads((CHECKOUT / "META.json").read_text())
    crate = re.search(r'^version = "(.+)"', (CHECKOUT / "Cargo.toml").read_text(), re.MULTILINE)
    provided = meta["provides"]["pg_like_stats"]
    assert meta["version"] == provided["version"] == crate[1] == extension.version()
