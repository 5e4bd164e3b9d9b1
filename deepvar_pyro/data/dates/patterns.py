"""The ways to write a date, as regular expressions over lower-case text.

A pattern may look at where the digits are, but not at which they are: cells of one shape are matched once.
"""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache

SHAPE = str.maketrans("012345678", "9" * 9)

# English, German, French, Spanish, Italian, Portuguese and Dutch; last, the three-month season around it.
_MONTHS = [
    "january januar janner janvier enero gennaio janeiro januari djf",
    "february februar fevrier febrero febbraio fevereiro februari jfm",
    "march marz maerz mrz mars marzo marco maart mrt fma",
    "april avril abril aprile mam",
    "may mai mayo maggio maio mei amj",
    "june juni juin junio giugno junho mjj",
    "july juli juillet julio luglio julho jja",
    "august aout agosto augustus jas",
    "september septembre septiembre settembre setembro aso",
    "october oktober octobre octubre ottobre outubro son",
    "november novembre noviembre novembro ond",
    "december dezember decembre diciembre dicembre dezembro ndj",
]
_NUMERALS = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
# How "first" to "fourth" begin in those languages and Russian, and the Chinese numerals.
_ORDINALS = [
    "first erst premier prim eerste перв 一",
    "second zweit deuxi segund tweede втор 二",
    "third dritt troisi terc terz derde трет 三",
    "fourth viert quatri cuart quart vierde четв 四",
]
# The year before each era's first: Japan's, also by their initials, and the Republic of China's.
ERAS = {"明治": 1867, "大正": 1911, "昭和": 1925, "平成": 1988, "令和": 2018, "民國": 1911, "民国": 1911}
ERAS |= {"m": 1867, "t": 1911, "s": 1925, "h": 1988, "r": 2018}

_GAP = r"[-/.,:_' ]{0,2}"
_YEAR, _ANY_YEAR = r"(?P<year>\d{4})", r"(?P<year>\d{4}|\d\d)"
_MONTH, _DAY = r"(?P<name>[^\W\d_]{3,10})\.?", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_QUARTER_WORD = (
    r"(?:q|qtr|qu|quarter|quartal|vj|vierteljahr|t|tri|trim|trimestr[eu]l?|k|kv|kw|kvartal|kvartalet|kwartaal"
    r"|kwartał|кв|квартал|çeyrek|čtvrtletí|negyedév|neljännes|τρίμηνο|triwulan|kuartal|quý|季度?|四半期|분기)\.?"
)
_QUARTER = rf"{_QUARTER_WORD} ?(?P<quarter>\d\d?)"
_NTH_QUARTER = (
    r"[第제]?(?:(?P<quarter>\d)(?:/\d|\.?(?:st|nd|rd|th|e|er|ère|ème|eme|o|do|to|de|ste|°|-?й)?\.?)"
    rf"|(?P<ordinal>[^\W\d_]{{1,10}}?)\.?)[- ]?{_QUARTER_WORD}"
)
_ROMAN = rf"(?:{_QUARTER_WORD} ?)?(?P<ordinal>iv|i{{1,3}})"
_THEN, _OF = rf"[年년]?{_GAP}", rf"(?: of | del? |{_GAP})"  # between a year and its part, in either order
_LAST_MONTH = r"(?P<last_name>[^\W\d_]{3,10})\.?"
_ERA = r"(?P<era>明治|大正|昭和|平成|令和|民[國国]) ?(?P<era_year>\d{1,3}|元)年 ?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_TIME = (
    r"(?:(?:t|,? +|_)(?P<hour>\d\d?)(?::(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,6})\d*)?)?)?"
    r" ?(?P<noon>[ap]m)? ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<zone>\d\d):?(?P<zone_minute>\d\d)?)?)?"
)
_FOOTNOTE = r"(?: ?(?:\*+|†|[(\[][\w .]{1,14}[)\]]|[prf]|г\.?|года?|r\.)| e)?"

_DATES = [
    rf"{_YEAR}[. ] ?(?P<quarter>\d)/\d",  # Korean: 2020.1/4
    rf"{_YEAR} ?[-/.年년_] ?(?P<month>\d\d?) ?[-/.月월_] ?(?P<day>\d\d?)[日일.]?{_TIME}",
    rf"(?P<first>\d\d?)[-/.] ?(?P<middle>\d\d?)[-/.] ?(?P<last>\d{{4}}|\d\d){_TIME}",
    rf"{_YEAR}m(?P<month>\d\d)d(?P<day>\d\d)",
    rf"{_WEEKDAY}{_DAY}{_GAP}{_MONTH}{_GAP}{_ANY_YEAR}{_TIME}",
    rf"{_WEEKDAY}{_MONTH}{_GAP}{_DAY}[-/., ]{{1,2}}{_ANY_YEAR}{_TIME}",
    rf"{_YEAR}{_GAP}{_MONTH}{_GAP}{_DAY}{_TIME}",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?=[t ]){_TIME}",
    rf"{_YEAR}-(?P<yearday>\d{{3}}){_TIME}",
    r"(?P<era>[mtshr])(?P<era_year>\d\d?)[./](?P<month>\d\d?)[./](?P<day>\d\d?)",
    rf"{_ERA}(?:(?P<month>\d\d?)月 ?(?:(?P<day>\d\d?)日)?|{_NTH_QUARTER}|度)?",
    rf"{_ANY_YEAR}{_THEN}{_QUARTER}",
    rf"{_QUARTER_WORD} ?(?P<quarter>\d){_OF}{_ANY_YEAR}",
    rf"{_NTH_QUARTER}{_OF}{_ANY_YEAR}",
    rf"{_YEAR}{_THEN}{_NTH_QUARTER}",
    rf"{_YEAR}{_THEN}{_ROMAN}",
    rf"{_ROMAN}{_OF}{_YEAR}",
    rf"{_YEAR}年 ?(?P<month>\d\d?)月? ?[-~〜] ?(?P<last_month>\d\d?)月期?",
    rf"{_YEAR}{_GAP}{_MONTH} ?[-/] ?{_LAST_MONTH}",
    rf"{_MONTH} ?[-/] ?{_LAST_MONTH}{_GAP}{_YEAR}",
    rf"{_YEAR}{_GAP}[hs](?P<half>\d\d?)",
    rf"[hs](?P<half>\d){_GAP}{_YEAR}",
    rf"{_YEAR}{_GAP}w(?P<week>\d\d?)",
    rf"{_YEAR}{_GAP}m{{1,2}}(?P<month>\d\d?)",
    rf"m(?P<month>\d\d?)[-/ ]{_YEAR}",
    rf"{_YEAR}[年년] ?(?P<month>\d\d?)[月월]份?",
    rf"{_MONTH}{_GAP}{_ANY_YEAR}",
    rf"(?P<year>\d{{4}}|\d\d?){_GAP}{_MONTH}",  # a spreadsheet saves "Jan-01" as "1-Jan"
    rf"{_YEAR}[-/:_ ](?P<part>\d\d?)",
    rf"(?P<part>\d\d?)[-/ ]{_YEAR}",
    rf"{_YEAR}[-/–](?P<next_year>\d{{4}})",
    rf"(?:fy|cy|yr) ?{_YEAR}",
    rf"{_YEAR}(?:[年년]| \[yr\d{{4}}\])",
]
# These are numbers too, so they count as dates only where a column's name or its even steps say so.
_NUMBERS = [
    rf"{_YEAR}(?:\.0)?",
    rf"{_YEAR}(?P<part>\d\d?)",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?:(?P<hour>\d\d)(?P<minute>\d\d)?)?",
    rf"{_YEAR}(?P<yearday>\d{{3}})",
    rf"{_YEAR}[.,](?P<part>\d\d?)",
    rf"(?P<part>\d\d?)\.{_YEAR}",
]
_PLAIN = [re.compile(pattern + _FOOTNOTE) for pattern in _DATES]
_NUMERIC = [re.compile(pattern + _FOOTNOTE) for pattern in _NUMBERS]


def normalise(text: str) -> str:
    """Lower case, with ordinary digits, spaces and hyphens."""
    if text.isascii():
        return text.lower()
    return re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", text).lower())


@lru_cache(maxsize=1024)
def month_number(word: str) -> int | None:
    plain = unicodedata.normalize("NFKD", word.lower().rstrip(".")).encode("ascii", "ignore").decode()
    found = [at for at, names in enumerate(_MONTHS, 1) if any(n.startswith(plain) for n in names.split())]
    return found[0] if len(found) == 1 and len(plain) >= 3 else None


def ordinal_number(word: str) -> int | None:
    """1 to 4, from a Roman numeral or a word such as "second"."""
    found = [at for at, starts in enumerate(_ORDINALS, 1) if word.startswith(tuple(starts.split()))]
    return found[0] if found else _NUMERALS.get(word)


# The groups that hold a word: the field that each gives, and how to look up its value.
WORDS: dict[str, tuple[str, Callable[[str], int | None]]] = {
    "name": ("month", month_number),
    "last_name": ("last_month", month_number),
    "ordinal": ("quarter", ordinal_number),
    "era": ("era", ERAS.get),
}


@lru_cache(maxsize=4096)
def match_shape(shape: str, *, numbers: bool) -> re.Match[str] | None:
    """The first pattern that fits a normalised cell whose digits are all 9."""
    if len(shape) > 50 or "9" not in shape or any(char.isdigit() and char != "9" for char in shape):
        return None
    for pattern in _PLAIN + _NUMERIC if numbers else _PLAIN:
        match = pattern.fullmatch(shape)
        words = {group: word for group, word in match.groupdict().items() if word} if match else {}
        if match and all(WORDS[group][1](word) for group, word in words.items() if group in WORDS):
            return match
    return None


def is_date(cell: str) -> bool:
    """Whether a cell is written as a date, and could not be a plain number."""
    return match_shape(normalise(cell).translate(SHAPE), numbers=False) is not None


def may_be_date(cell: str) -> bool:
    """Whether a cell is a date, or a number such as 1990, 199001 or 1990.25."""
    return (
        is_date(cell) or re.fullmatch(r"[12]\d{3}(\d{1,4}|[.,]\d+)?( ?[*prf]| ?\(\w+\))?", cell) is not None
    )
