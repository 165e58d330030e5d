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
    # In these, a match need not hold all of the letters that the pattern does.
    "{0}?",
    "{0}x*",
    "{0}{{0}}",
    "{0}s{{0,2}} ",
    "({1})?{0}",
    "(?:{1}|){0}",
    "(?<!{1} ){0}",
    "{0}(?#comment)",
    "[{0}]{{4}}",
    "\\x72iver|\\u0074he {0}",
    # These options change how the rest is read.
    "(?c){0}",
    "(?x) {0} # {1}",
    "(?e){0}|{1}",
    "***={0}",
]
SIMILAR_FORMS = ["%{0}%", "{0}%", "%({0}|{1})%", "%{0}_[a-r]%", "({0} )+%", "%{0}( {1})?"]
# When a regular expression ignores case, ς matches Σ, but a trigram index misses those rows. With
# such letters PostgreSQL's own answer depends on the plan, so they are replaced.
FOR_TRIGRAMS = str.maketrans("ςıſ\u00b5", "σis\u03bc")


def like_word(random: Random, escape: str = "\\") -> str:
    """A pattern that matches a word. Now and then it has a wildcard or a needless escape."""
    parts = []
    for character in sought_word(random):
        if random.random() < 0.03:
            parts.append(random.choice(["_", "_", "%", "%_", "_%"]))
        elif character in ("%", "_", escape) or random.random() < 0.02:
            parts.append(escape + character)
        else:
            parts.append(character)
    return "".join(parts)


def like(random: Random, escape: str = "\\") -> str:
    if random.random() < 0.03:
        return random.choice(WORDLESS_LIKE_PATTERNS)
    form = random.choice(LIKE_FORMS)
    return form.format(like_word(random, escape), like_word(random, escape))


def regex(random: Random) -> str:
    return unindexed_regex(random).translate(FOR_TRIGRAMS)


def unindexed_regex(random: Random) -> str:
    """This may have any letter, and so is only for a text that has no trigram index."""
    return random.choice(REGEX_FORMS).format(_regex_literal(random), _regex_literal(random))


def similar(random: Random) -> str:
    return random.choice(SIMILAR_FORMS).format(_regex_literal(random), _regex_literal(random))


def _regex_literal(random: Random) -> str:
    return re.sub(r"([\\.+()%_-])", r"\\\1", sought_word(random))
