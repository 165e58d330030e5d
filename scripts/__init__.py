"""The programs behind the Makefile. Run one from the checkout: `python3 -m scripts.demo -h`."""

from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
EXTENSION = "pg_like_stats"
