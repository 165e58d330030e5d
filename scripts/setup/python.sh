#!/bin/sh
# The rest of the set-up is written in Python, so this step cannot be.
set -eu

if [ "${AUTO_INSTALL:-yes}" = yes ] && ! command -v python3 >/dev/null &&
    command -v apt-get >/dev/null; then
    echo "Installing with apt: python3" >&2
    if [ "$(id -u)" -ne 0 ]; then set -- sudo; fi
    "$@" apt-get update -qq
    "$@" env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends python3
fi

if ! python3 -c 'import sys; sys.exit(sys.version_info < (3, 10))' 2>/dev/null; then
    echo "error: python3, version 3.10 or later, is needed; docs/operations.md lists the other tools" >&2
    exit 1
fi
