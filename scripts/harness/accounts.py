"""Which operating system user does what."""

import os
import pwd
import shutil
import tempfile
from pathlib import Path
from typing import Any

from scripts import CHECKOUT, EXTENSION
from scripts.cli import Failure

# PostgreSQL refuses to run as root. This account exists everywhere and owns no real server.
SERVER_ACCOUNT = "nobody"


def is_root() -> bool:
    return os.geteuid() == 0


def as_server_user() -> dict[str, Any]:
    """The `subprocess` options that run a program as the owner of the throwaway servers."""
    if not is_root():
        return {}
    account = pwd.getpwnam(SERVER_ACCOUNT)
    return {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": []}


def server_directory() -> Path:
    """A new temporary folder that only the servers' owner can enter. The caller removes it."""
    directory = Path(tempfile.mkdtemp(prefix=f"{EXTENSION}-"))
    if is_root():
        owner = as_server_user()
        os.chown(directory, owner["user"], owner["group"])
    return directory


def leave_sudo() -> None:
    """Under `sudo make`, go on as the checkout's owner: their Rust, and no files of root's."""
    owner = CHECKOUT.stat().st_uid
    if not is_root() or owner == 0 or os.environ.get("SUDO_UID") != str(owner):
        return
    account = pwd.getpwuid(owner)
    os.initgroups(account.pw_name, account.pw_gid)
    os.setgid(account.pw_gid)
    os.setuid(owner)
    os.environ.update(HOME=account.pw_dir, USER=account.pw_name, LOGNAME=account.pw_name)


def root_prefix(purpose: str) -> list[str]:
    """What to put before a command that needs root."""
    if is_root():
        return []
    if shutil.which("sudo") is None:
        raise Failure(f"root is needed to {purpose}, and there is no sudo; run this again as root")
    return ["sudo"]
