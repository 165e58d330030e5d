"""A bookshop, for test_django.py. PGHOST, PGUSER and PGDATABASE name its database."""

import os

from django.core.management import execute_from_command_line

if __name__ == "__main__":
    os.environ["DJANGO_SETTINGS_MODULE"] = "settings"
    execute_from_command_line()
