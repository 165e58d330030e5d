"""The generator of queries: a short run, the faults that it catches, and how it compares."""

import re
from collections.abc import Iterator

import pytest

from scripts.differential import runner
from scripts.differential.databases import CASES_IN_ROUND, Twins
from scripts.differential.findings import Finding
from scripts.differential.outcomes import Outcome, difference
from scripts.differential.server import SERVER_SETTINGS
from scripts.differential.shapes import shapes_for
from scripts.differential.statements import ALL_COLUMNS, Statement
from scripts.differential.totals import Totals
from scripts.harness.cluster import Cluster

SEED = 0
# With this seed, the first round has the usual locale and the other has a single-byte encoding.
SHORT_RUN = [*range(230), *range(3 * CASES_IN_ROUND, 3 * CASES_IN_ROUND + 80)]
TRAITS = {
    "committed write",
    "new connection",
    "plan with a derived filter",
    "plan with a switch",
    "plan with a trigram index",
    "plan with workers",
    "prepared, force_custom_plan",
    "prepared, force_generic_plan",
    "scroll cursor",
    "unprivileged role",
}


@pytest.fixture(scope="module")
def cluster(installation) -> Iterator[Cluster]:
    with Cluster(installation, settings=SERVER_SETTINGS) as running:
        yield running


def plant(monkeypatch, body: str) -> None:
    """In each database with the extension, ILIKE now runs this in place of its own function."""
    enter = Twins.__enter__

    def enter_and_plant(twins: Twins) -> Twins:
        enter(twins).main.ours.execute(f"""
            CREATE FUNCTION faulty(value text, pattern text) RETURNS boolean
                IMMUTABLE STRICT PARALLEL SAFE LANGUAGE plpgsql AS $$ BEGIN {body}; END $$;
            UPDATE pg_operator SET oprcode = 'faulty' WHERE oid = '~~*(text, text)'::regoperator""")
        return twins

    monkeypatch.setattr(Twins, "__enter__", enter_and_plant)


def finding_in(cluster, numbers) -> Finding:
    with pytest.raises(Finding) as raised:
        runner.run(cluster, SEED, numbers, Totals())
    return raised.value


def test_a_short_run_covers_every_shape_and_finds_no_difference(cluster):
    totals = Totals()
    runner.run(cluster, SEED, SHORT_RUN, totals)

    shapes = [shape.__name__ for shape in shapes_for(cluster.installation.major)]
    assert sorted(totals.by_shape) == sorted(shapes)
    assert set(totals.by_trait) >= TRAITS
    assert totals.all.with_rows > 0.6 * totals.all.statements
    assert 0 < totals.all.errors < 0.1 * totals.all.statements
    assert totals.all.plans_differ > 0.05 * totals.all.cases


def test_a_wrong_match_is_found_and_its_command_replays_it(cluster, monkeypatch):
    # This folds only ASCII letters, as a careless fast path might.
    plant(monkeypatch, 'RETURN texticlike(value COLLATE "C", pattern)')
    finding = finding_in(cluster, range(CASES_IN_ROUND))

    report = str(finding)
    assert "ILIKE" in report
    assert "without the extension" in report
    (number,) = re.findall(rf"scripts.differential --seed {SEED} --case (\d+)$", report, re.M)
    assert str(finding_in(cluster, [int(number)])) == report


def test_a_lost_connection_is_a_finding(cluster, monkeypatch):
    plant(monkeypatch, "RETURN pg_terminate_backend(pg_backend_pid())")
    report = str(finding_in(cluster, range(CASES_IN_ROUND)))
    assert "A connection was lost" in report
    assert "terminating connection due to administrator command" in report


def test_a_server_that_ignores_its_timeout_is_a_finding(new_cluster, monkeypatch):
    plant(monkeypatch, "PERFORM pg_sleep(600)")
    monkeypatch.setattr(runner, "CASE_SECONDS", 2)
    report = str(finding_in(new_cluster(), range(CASES_IN_ROUND)))
    assert "did not finish" in report


def rows(*values: str) -> Outcome:
    """Each letter of a value is a column."""
    return Outcome([tuple(value) for value in values])


ANY_ORDER = Statement("")
TOTAL_ORDER = Statement("", ALL_COLUMNS)
PARTIAL_ORDER = Statement("", 1)
MAY_FAIL = Statement("", may_fail=True)


@pytest.mark.parametrize(
    ("statement", "stock", "ours", "problem"),
    [
        (ANY_ORDER, rows("a", "b"), rows("b", "a"), None),
        (ANY_ORDER, rows("a", "a", "b"), rows("a", "b", "b"), "on one side only"),
        (TOTAL_ORDER, rows("ax", "ay"), rows("ay", "ax"), "order differs"),
        (PARTIAL_ORDER, rows("ax", "ay"), rows("ay", "ax"), None),
        (PARTIAL_ORDER, rows("ax", "by"), rows("by", "ax"), "order differs"),
        (MAY_FAIL, Outcome(error="one"), Outcome(error="one"), None),
        (MAY_FAIL, Outcome(error="one"), Outcome(error="other"), "errors differ"),
        (MAY_FAIL, Outcome(error="one"), rows(), "errors differ"),
        (ANY_ORDER, Outcome(error="one"), Outcome(error="one"), "generator is at fault"),
        (ANY_ORDER, Outcome(status="UPDATE 1"), Outcome(status="UPDATE 2"), "tags differ"),
        (ANY_ORDER, rows(), Outcome(notices=["WARNING: leak"]), "notices differ"),
    ],
)
def test_only_what_no_plan_may_change_is_compared(statement, stock, ours, problem):
    found = difference(statement, stock, ours)
    assert found is None if problem is None else problem in found


@pytest.mark.parametrize(
    ("ours", "is_right"),
    [(rows("c", "a"), True), (rows("a"), False), (rows("a", "a"), False), (rows("a", "d"), False)],
)
def test_a_limit_without_an_order_may_choose_any_of_the_matches(ours, is_right):
    found = difference(ANY_ORDER, rows("a", "b"), ours, unlimited=rows("a", "b", "c"))
    assert (found is None) == is_right
