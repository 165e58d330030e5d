"""Throwaway PostgreSQL servers that have the extension.

`installation` finds a PostgreSQL, `extension` builds for it, `staging` copies both to a private
folder, and `cluster` runs servers from the copy. Only `session` needs a package (psycopg) from
outside the standard library.
"""
