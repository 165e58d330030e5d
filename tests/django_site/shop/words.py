"""Made-up text in which a few words are common and most are rare."""

from itertools import accumulate, product
from random import Random

SYLLABLES = [consonant + vowel for consonant, vowel in product("bdfgklmnprst", "aeiou")]
WORDS = ["".join(pair).title() for pair in product(SYLLABLES, repeat=2)]
Random(0).shuffle(WORDS)
WEIGHTS = list(accumulate(1 / (rank + 10) for rank in range(len(WORDS))))


def phrase(random: Random, length: int, shares: dict[str, float]) -> str:
    """Each word of `shares` is put into that share of the phrases, at any place."""
    words = random.choices(WORDS, cum_weights=WEIGHTS, k=length)
    for word, share in shares.items():
        if random.random() < share:
            words.insert(random.randint(0, len(words)), word)
    return " ".join(words)
