"""Pack the built extension as a tarball and, where dpkg is, as a .deb; or pack its source."""

import argparse
import io
import json
import platform
import shutil
import tarfile
import tempfile
import time
from pathlib import Path

from scripts import CHECKOUT, EXTENSION, cli
from scripts.harness import extension, installation
from scripts.harness.accounts import leave_sudo
from scripts.harness.installation import DEBIAN_ROOT, Installation

# Each document, with its name in a .deb.
DOCUMENTS = {"LICENSE": "copyright", "README.md": "README.md", "CHANGELOG.md": "CHANGELOG.md"}
TARBALL_INSTRUCTIONS = """\
{name} for PostgreSQL {major}, built against {libc}. As root:

    install -m 755 lib/* "$(pg_config --pkglibdir)"
    install -m 644 extension/* "$(pg_config --sharedir)/extension"

Use the pg_config of that server. Then, as a superuser: CREATE EXTENSION {name};
"""


def tarball(target: Installation, folder: Path) -> Path:
    """Its layout is that of no particular installation, so that it fits any."""
    name = f"{EXTENSION}-{extension.version()}-pg{target.major}-linux-{platform.machine()}"
    members = {
        f"{'lib' if path == target.library else 'extension'}/{path.name}": content
        for path, content in extension.files(target).items()
    }
    members |= {document: (CHECKOUT / document).read_bytes() for document in DOCUMENTS}
    members["INSTALL"] = TARBALL_INSTRUCTIONS.format(
        name=EXTENSION, major=target.major, libc=" ".join(platform.libc_ver())
    ).encode()
    archive = folder / f"{name}.tar.gz"
    with tarfile.open(archive, "w:gz") as tar:
        for member, content in members.items():
            header = tarfile.TarInfo(f"{name}/{member}")
            header.size, header.mtime = len(content), int(time.time())
            header.mode = 0o755 if member.endswith(".so") else 0o644
            tar.addfile(header, io.BytesIO(content))
    return archive


def deb(target: Installation, folder: Path) -> Path:
    """For the paths of Debian's postgresql-NN, wherever the build's own PostgreSQL is."""
    name = f"postgresql-{target.major}-{EXTENSION.replace('_', '-')}"
    library = DEBIAN_ROOT / f"{target.major}/lib/{target.library.name}"
    shared = Path(f"/usr/share/postgresql/{target.major}/extension")
    contents = {
        library if path == target.library else shared / path.name: content
        for path, content in extension.files(target).items()
    }
    for document, shipped in DOCUMENTS.items():
        contents[Path("/usr/share/doc", name, shipped)] = (CHECKOUT / document).read_bytes()

    meta = json.loads((CHECKOUT / "META.json").read_text(encoding="utf-8"))
    architecture = cli.output(["dpkg", "--print-architecture"]).strip()
    archive = folder / f"{name}_{extension.version()}_{architecture}.deb"
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch, "root")
        extension.write(contents, root)
        needed = _library_packages(extension.under(root, library), Path(scratch))
        fields = {
            "Package": name,
            "Version": extension.version(),
            "Architecture": architecture,
            "Maintainer": meta["maintainer"],
            "Installed-Size": sum(map(len, contents.values())) // 1024,
            "Depends": f"postgresql-{target.major}, {needed}",
            "Section": "database",
            "Priority": "optional",
            "Description": f"{meta['abstract']}\n {meta['description']}",
        }
        control = "".join(f"{field}: {value}\n" for field, value in fields.items())
        extension.write({Path("/DEBIAN/control"): control.encode()}, root)
        cli.output(["dpkg-deb", "--root-owner-group", "--build", root, archive])
    return archive


def _library_packages(library: Path, scratch: Path) -> str:
    # dpkg-shlibdeps insists on running in a source package, though it reads nothing from it.
    (scratch / "debian").mkdir()
    (scratch / "debian/control").touch()
    found = cli.output(["dpkg-shlibdeps", "-O", library], cwd=scratch)
    return found.strip().removeprefix("shlibs:Depends=")


def source_archive(folder: Path) -> Path:
    """The last commit, as PGXN takes it."""
    if not (CHECKOUT / ".git").exists():
        raise cli.Failure(f"a source archive is made from a git clone, and {CHECKOUT} is not one")
    name = f"{EXTENSION}-{extension.version()}"
    archive = folder.resolve() / f"{name}.zip"
    cli.call(["git", "archive", f"--prefix={name}/", f"--output={archive}", "HEAD"], cwd=CHECKOUT)
    return archive


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=cli.user_path, default=CHECKOUT / "dist")
    parser.add_argument("--source", action="store_true")
    options = parser.parse_args()
    leave_sudo()
    folder = options.out
    folder.mkdir(parents=True, exist_ok=True)
    if options.source:
        print(source_archive(folder))
        return
    target = installation.require()
    extension.build(target)
    print(tarball(target, folder))
    if shutil.which("dpkg-shlibdeps"):
        print(deb(target, folder))
    else:
        cli.say("No .deb was built: that needs dpkg-deb and dpkg-shlibdeps")


if __name__ == "__main__":
    cli.run(main)
