"""Each way of installing gives, outside the checkout, a server whose estimates improve."""

import filecmp
import json
import os
import re
import shutil
import tarfile
from pathlib import Path

import pytest

from scripts import CHECKOUT
from scripts.cli import Failure, output
from scripts.harness import extension
from scripts.harness.staging import bare_copy


def make(folder, *arguments):
    # Without this, the variables of the `make test` that runs us would reach the inner make.
    environment = {k: v for k, v in os.environ.items() if k not in ("MAKEFLAGS", "DESTDIR")}
    return output(["make", "-C", folder, *arguments], env=environment)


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
        db.execute("ANALYZE t")
        query = "SELECT * FROM t WHERE upper(c) LIKE '%ABC%'"
        truth = len(db.rows(query))
        assert db.estimate(query) > truth * 3
        db.execute("SELECT build_like_stats('t', 'c')")
        assert truth / 1.5 <= db.estimate(query) <= truth * 1.5

    return check


def test_tarball_works_when_its_instructions_are_followed(dist, bare, tmp_path, assert_works):
    (archive,) = dist.glob("*.tar.gz")
    output(["tar", "-xf", archive, "--strip-components=1"], cwd=tmp_path)
    commands = re.findall(r"^    (.+)$", (tmp_path / "INSTALL").read_text(), re.MULTILINE)
    path = f"{bare.bindir}:{os.environ['PATH']}"
    # Without a pg_config of its own, the copy would send the commands to the real installation.
    assert Path(output([bare.pg_config, "--pkglibdir"]).strip()) == bare.pkglibdir
    output(["sh", "-ec", "\n".join(commands)], cwd=tmp_path, env={"PATH": path})
    assert_works(bare)


def test_tarball_does_not_carry_its_builder_as_owner(dist):
    (archive,) = dist.glob("*.tar.gz")
    with tarfile.open(archive) as tar:
        assert {(member.uid, member.gid) for member in tar} == {(0, 0)}


@pytest.mark.skipif(not shutil.which("dpkg-shlibdeps"), reason="this system builds no .deb")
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


def lend_build(clone, installation):
    """Let cargo reuse the checkout's build, for all but the files that differ in the clone."""
    built = extension.target_dir(installation) / "release"
    shutil.copytree(built, clone / built.relative_to(CHECKOUT), symlinks=True)
    for name in output(["git", "ls-files", "-z"], cwd=clone).split("\0")[:-1]:
        if (CHECKOUT / name).is_file() and filecmp.cmp(CHECKOUT / name, clone / name, False):
            shutil.copystat(CHECKOUT / name, clone / name)


@pytest.mark.skipif(not (CHECKOUT / ".git").exists(), reason="this is not a git checkout")
def test_install_from_a_git_url(source_installation, installation, cleanup, tmp_path, assert_works):
    clone = tmp_path / "clone"
    output(["git", "clone", "--quiet", CHECKOUT.as_uri(), clone])
    cleanup.callback(shutil.rmtree, clone, ignore_errors=True)
    lend_build(clone, source_installation)
    copy, root = cleanup.enter_context(bare_copy(source_installation))
    make(clone, "install", f"PG_CONFIG={source_installation.pg_config}", f"DESTDIR={root}")
    shutil.rmtree(clone)
    assert_works(copy)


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
