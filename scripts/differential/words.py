"""The vocabulary of the tables, and the words that are searched for in them."""

from random import Random

COMMON = ["the", "river", "night", "garden", "stone", "café", "winter", "house", "море", "red"]
RARE = ["zebra", "quartz", "fjord", "aaab", "abababc", "x", "42", "2024-05", "riverside", "redo"]
# Some of these change their length, or do not come back, when their case is folded.
FOREIGN = ["straße", "İzmir", "ırmak", "οδός", "Ⱥlpha", "\u212aelvin", "e\u0301te", "東京", "🙂ok"]
FOREIGN += ["ſtone", "ǅep", "ﬁord", "Ìris", "µm"]
# These hold characters that mean something in a pattern or in SQL.
PUNCTUATED = ["100%", "snake_case", "c:\\tmp", "o'brien", "c++", "wow!", "a.b", "(sic)", "up\ndown"]
# In EUC_JP, the bytes of the last one are those in the middle of 東京.
ABSENT = ["unicorn", "qqq", "rivers", "ñandú", "大阪", "豕"]
# Only the last rows of a table hold this, so a scan in the order of the keys meets it late.
LATE = "sunset"


def in_any_case(random: Random, word: str) -> str:
    return random.choices([word, word.capitalize(), word.upper()], [7, 2, 1])[0]


def stored_word(random: Random) -> str:
    (group,) = random.choices([COMMON, RARE, FOREIGN, PUNCTUATED, None], [50, 3, 4, 3, 40])
    if group is None:
        return "".join(random.choices("abdeiklnorstu", k=random.randint(2, 7)))
    # The first words of a group are much more frequent than the last.
    return in_any_case(random, group[int(len(group) * random.random() ** 2)])


def stored_text(random: Random, most_words: int) -> str | None:
    """A value for a column. A few are NULL or empty, and the short ones often repeat."""
    if random.random() < 0.05:
        return random.choice([None, None, ""])
    return " ".join(stored_word(random) for _ in range(random.randint(1, most_words)))


def sought_word(random: Random) -> str:
    """A word, or a part of one, that many rows hold, or few, or none."""
    groups = [COMMON, RARE, FOREIGN, PUNCTUATED, ABSENT, [LATE]]
    (group,) = random.choices(groups, [45, 15, 14, 10, 8, 8])
    word = in_any_case(random, random.choice(group))
    if random.random() < 0.2:
        start = random.randrange(len(word))
        return word[start : start + random.randint(1, 4)]
    return word
