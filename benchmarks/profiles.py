"""What a profile gains for a pattern beside other conditions, and what it costs."""

import random
import re
from statistics import median

from benchmarks import rig
from benchmarks.report import Row
from benchmarks.rig import Rig
from scripts import package_index
from scripts.cli import say
from scripts.harness.session import Session
from scripts.patterns import WORD, contains, escape, q_error, quote

# Each column of the table `package`, with its type and its field in the index.
COLUMNS = {
    "name": ("text", "Package"),
    "description": ("text", "Description"),
    "homepage": ("text", "Homepage"),
    "section": ("text", "Section"),
    "architecture": ("text", "Architecture"),
    "maintainer": ("text", "Maintainer"),
    "size": ("bigint", "Size"),
}
SEARCHED = ("name", "description", "homepage")
SHAPES = {
    "two texts": "name LIKE {name_word} AND description ILIKE {description_word}",
    "a common value": "description LIKE {description_word} AND section = {section}",
    "a key": "homepage LIKE {homepage_word} AND maintainer = {maintainer}",
    "prefix and range": "name LIKE {prefix} AND architecture = {architecture} AND size <= {size}",
    "an OR beside it": "name LIKE {name_word} AND (section = {section} OR size > 10 * {size})",
    "a word in any text": " OR ".join(f"{column} ILIKE {{name_word}}" for column in SEARCHED),
}
# The values of like_stats.enabled and like_stats.profiles.
ESTIMATORS = {"stock": ("off", "off"), "summaries": ("on", "off"), "profile": ("on", "on")}
# The second makes the profile a small sample, as it is of a large table.
BUDGETS = ("4MB", "400kB")
PREFIX_LENGTH = 5

Package = dict[str, str | None]


def condition(shape: str, package: Package, draw: random.Random) -> str:
    """The shape, filled so that this package passes."""
    slots = {column: quote(value or "") for column, value in package.items()}
    slots["size"] = str(int(package["size"] or 0))
    for column in SEARCHED:
        text = package[column] or ""
        slots[f"{column}_word"] = contains(draw.choice(WORD.findall(text) or [text]))
    slots["prefix"] = quote(escape((package["name"] or "")[:PREFIX_LENGTH]) + "%")
    return shape.format(**slots)


def measure(session: Session, where: str, repeats: int) -> dict[str, tuple[float, float]]:
    """The q-error and the microseconds of planning, for each estimator."""
    query, found = rig.search(where, "package"), {}
    truth = session.value(f"SELECT count(*) FROM package WHERE {where}")
    for name, (enabled, profiles) in ESTIMATORS.items():
        session.set("like_stats.enabled", enabled)
        session.set("like_stats.profiles", profiles)
        error = q_error(session.estimate(query), truth)
        found[name] = (error, min(rig.planning_us(session, query) for _ in range(repeats)))
    return found


def accuracy_row(label: Row, measured: list[dict[str, tuple[float, float]]]) -> Row:
    row = dict(label)
    for name in ESTIMATORS:
        errors = [found[name][0] for found in measured]
        row[f"{name} median"], row[f"{name} p90"] = median(errors), rig.percentile(errors, 90)
    added = [found["profile"][1] - found["stock"][1] for found in measured]
    return row | {"added µs": median(added), "added µs, p95": rig.percentile(added, 95)}


def run_accuracy(bench: Rig, session: Session, packages: list[Package]) -> None:
    draw, rows, trees = random.Random(0), [], []
    whole = [package for package in packages if all(package.values())]
    conditions = {
        name: [condition(shape, draw.choice(whole), draw) for _ in range(bench.patterns)]
        for name, shape in SHAPES.items()
    }
    for budget in BUDGETS:
        built = session.value("SELECT build_like_profile('package', max_size => %s)", [budget])
        sampled = session.value("SELECT sampled_rows FROM like_profiles")
        errors = re.findall(r"q-error of (\S+) \(trees; sample alone (\S+)\)", built)
        with_trees, without = errors[0] if errors else ("not kept", "")
        trees.append({"budget": budget, "sampled": sampled, "sample": without, "trees": with_trees})
        measured = {
            name: [measure(session, where, bench.repeats) for where in wheres]
            for name, wheres in conditions.items()
        }
        measured["all"] = [found for each in measured.values() for found in each]
        rows += [
            accuracy_row({"budget": budget, "shape": name}, each) for name, each in measured.items()
        ]
    caption = (
        f"q-errors on {len(packages):,} packages, for {bench.patterns} conditions of each shape"
        " that a random package passes; and the planning time that is added to stock's."
    )
    bench.report.table("profiles", caption, rows)
    caption = "The mean q-error on generated conditions that were held out of training."
    bench.report.table("profile-trees", caption, trees)


def build_row(session: Session, label: str, table: str, column: str, repeats: int) -> Row:
    """The time of a table's first build, with a profile and with none."""
    build = f"SELECT build_like_stats('{table}', '{column}')"
    rounds = []
    for _ in range(repeats):
        times = []
        for before in (f"SELECT drop_like_profile('{table}')", "SELECT"):
            with session.transaction(force_rollback=True):
                session.execute(before)
                times.append(rig.seconds(session, build))
        rounds.append(times)
    without, both = map(median, zip(*rounds, strict=True))
    return {
        "column": label,
        "summary s": without,
        "with a profile s": both,
        "ratio": both / without,
    }


def run(bench: Rig) -> None:
    say("profiles")
    builds = []
    for column in bench.columns:
        with bench.database(column) as session:
            builds.append(build_row(session, column.name, "item", "value", bench.repeats))
    if package_index.files():
        found = package_index.rows(*(field for _, field in COLUMNS.values()))
        rows = random.Random(0).sample(found, min(bench.most_rows or len(found), len(found)))
        with bench.database(bench.columns[0].sample(1)) as session:
            declared = ", ".join(f"{name} {kind}" for name, (kind, _) in COLUMNS.items())
            session.execute(f"CREATE TABLE package ({declared})")
            session.copy_rows("package", rows)
            session.execute("CREATE INDEX ON package (maintainer)")
            session.execute("VACUUM ANALYZE package")
            builds += [
                build_row(session, f"package.{name}", "package", name, bench.repeats)
                for name in SEARCHED
            ]
            for name in SEARCHED:
                session.execute("SELECT build_like_stats('package', %s)", [name])
            run_accuracy(bench, session, [dict(zip(COLUMNS, row, strict=True)) for row in rows])
    else:
        say("This machine has no apt index, so the error of profiles is not measured.")
    caption = f"build_like_stats with no arguments. Medians of {bench.repeats}, interleaved."
    bench.report.table("profile-build", caption, builds)
