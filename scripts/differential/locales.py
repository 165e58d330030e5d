"""The locales and encodings of the databases. Rounds take them in turn."""

from dataclasses import dataclass

from scripts.differential.server import Abilities

# Every encoding below has these letters.
SUBSTITUTES = "éÉöÖñÑ"


@dataclass(frozen=True)
class Locale:
    # These are options of CREATE DATABASE.
    options: str
    # PostgreSQL and Python both know the encoding by this name.
    encoding: str = "UTF8"

    def __str__(self) -> str:
        return f"ENCODING '{self.encoding}' {self.options}"

    @property
    def suits_trigrams(self) -> bool:
        """pg_trgm folds case as libc does. With another provider, its indexes miss some matches."""
        return "PROVIDER" not in self.options

    def encodable(self, text: str) -> str:
        """Replaces each character that the encoding lacks, always by the same letter."""
        if self.encoding == "UTF8":
            return text
        return "".join(
            c if c.encode(self.encoding, "ignore") else SUBSTITUTES[ord(c) % len(SUBSTITUTES)]
            for c in text
        )


def locales_for(abilities: Abilities) -> list[Locale]:
    usual = Locale("LOCALE 'C.UTF-8'")
    others = [Locale("LOCALE 'C'", encoding) for encoding in ("UTF8", "LATIN1", "EUC_JP")]
    if abilities.major >= 15 and abilities.has_icu:
        others += [
            Locale("LOCALE_PROVIDER icu ICU_LOCALE 'en-US'"),
            Locale("LOCALE_PROVIDER icu ICU_LOCALE 'tr-TR'"),
            Locale("LOCALE 'C' LOCALE_PROVIDER icu ICU_LOCALE 'de-DE'", "LATIN1"),
        ]
    if abilities.major >= 17:
        others.append(Locale("LOCALE_PROVIDER builtin BUILTIN_LOCALE 'C.UTF-8'"))
    if abilities.major >= 18:
        others.append(Locale("LOCALE_PROVIDER builtin BUILTIN_LOCALE 'PG_UNICODE_FAST'"))
    # Every second round has the usual one.
    return [locale for other in others for locale in (usual, other)]
