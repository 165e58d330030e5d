"""Valid patterns in each of PostgreSQL's three syntaxes."""

import re
from random import Random

from scripts.differential.words import sought_word

# In all of these forms, {0} and {1} stand for words.
LIKE_FORMS = [
    *["%{0}%"] * 10,
    *["{0}%"] * 3,
    "%{0}",
    "{0}",
    "%{0}%{1}%",
    "{0}%{1}",
    "% {0} %",
    "%{0}_{1}%",
    "_{0}%",
    "%{0}__",
    "%_%{0}%%",
]
WORDLESS_LIKE_PATTERNS = ["", "%", "_", "___", "_%", "%_____"]
REGEX_FORMS = [
    *["{0}"] * 5,
    "^{0}",
    "{0}$",
    "^{0}$",
    "{0}|{1}",
    "^({0}|{1})",
    "{0}.*{1}",
    "{0}( {1})?$",
    "({0} ?){{2,3}}",
    "{0}[a-k ]+",
    "[^ ]{0}",
    "{0}\\s\\w+",
    "\\m{0}\\M",
    "\\d+|{0}",
    "[[:upper:]].*{0}",
    "(?i){0}",
    "(?p)^{0}",
    "(?n)^{0}",
    "{0}(?! {1})",
    "^({0}) \\1",
]
SIMILAR_FORMS = ["%{0}%", "{0}%", "%({0}|{1})%", "%{0}_[a-r]%", "({0} )+%", "%{0}( {1})?"]


def like_literal(random: Random, escape: str = "\\") -> str:
    """A word that stands for itself in LIKE. Now and then it has a needless escape."""
    escaped = []
    for character in sought_word(random):
        is_escaped = character in ("%", "_", escape) or random.random() < 0.02
        escaped.append(escape + character if is_escaped else character)
    return "".join(escaped)


def like(random: Random, escape: str = "\\") -> str:
    if random.random() < 0.03:
        return random.choice(WORDLESS_LIKE_PATTERNS)
    form = random.choice(LIKE_FORMS)
    return form.format(like_literal(random, escape), like_literal(random, escape))


def regex(random: Random) -> str:
    return random.choice(REGEX_FORMS).format(_regex_literal(random), _regex_literal(random))


def similar(random: Random) -> str:
    return random.choice(SIMILAR_FORMS).format(_regex_literal(random), _regex_literal(random))


def _regex_literal(random: Random) -> str:
    # Ignoring case, ς matches Σ and ı matches I, but a trigram index misses those rows. With these
    # letters PostgreSQL's own answer would depend on the plan.
    word = sought_word(random).replace("ς", "σ").replace("ı", "i")
    return re.sub(r"([\\.+()%_])", r"\\\1", word)
