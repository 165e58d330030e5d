"""Runs generated statements with the extension and without it, and compares what they return.

A run is a series of numbered *cases*, each drawn from the seed and its number alone. A case is a
statement of some *shape*, with the settings, the role and the way of sending it. A *round* is a
stretch of cases that share one pair of databases, whose tables drift as writes are committed.

From the bottom up:

- `server` and `locales` say what this PostgreSQL can do;
- `words` and `patterns` draw texts and the patterns that search them;
- `tables`, `schema.sql` and `databases` describe and create the pair of databases;
- `statements`, `draw`, `conditions` and `endings` are the parts that `shapes/` builds from;
- `settings`, `sending` and `cases` turn a statement into the steps of a case;
- `outcomes` runs one step and compares its two results;
- `runner` runs the cases, `totals` counts them, and `findings` words a failure.
"""
