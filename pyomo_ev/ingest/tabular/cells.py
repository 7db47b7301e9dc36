"""Numbers and ids as people type them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from pyomo_ev.instance.labels import NUMBER

_MINUS = str.maketrans("−–‐", "---")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ’])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_WHOLE = re.compile(r"\+?0*(\d+)(?:[.,]0+)?")
_SIGNED = re.compile(r"\((?P<a>.*)\)|(?P<b>.*)-|(?P<c>.*?) ?[WS]")


def number(text: str) -> float:
    """Return a measurement, in which a comma can only be the decimal mark, or else NaN."""
    text = unicodedata.normalize("NFKC", text).translate(_MINUS).replace(",", ".").replace("°", "")
    if negative := _SIGNED.fullmatch(text):
        text = "-" + negative[negative.lastgroup or 0]
    text = text.rstrip("NE ")
    return float(text) if NUMBER.fullmatch(text) and math.isfinite(float(text)) else math.nan


def is_blank(text: str) -> bool:
    """Return whether a cell is empty, or says in words that it is."""
    return text.casefold() in ("", "none", "null", "nan", "na", "n/a", "-")


def is_ambiguous(text: str) -> bool:
    """Return whether an amount's only mark may be for decimals or for thousands."""
    return bool(re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text))


def amount(text: str, decimal: str) -> float:
    """Return a number of things, or NaN if there is none, or if it is negative."""
    if (grouped := _GROUPED.fullmatch(text)) and not (is_ambiguous(text) and decimal in text):
        text = text.replace(grouped[1], "")
    value = number(text)
    return value if value >= 0 else math.nan


def plain_id(text: str) -> str:
    """Return an id without what a spreadsheet does to it: 007, 7.0 and '7 are all 7."""
    text = unicodedata.normalize("NFKC", text).strip().removeprefix("'")
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else text


class Index:
    """Finds a label from any spelling that can mean no other."""

    def __init__(self, labels: Sequence[str]) -> None:
        self.exact = {label: position for position, label in enumerate(labels)}
        self.loose = {}
        for spell in self._loosest, plain_id:
            keys = [spell(label) for label in labels]
            times = Counter(keys)
            self.loose[spell] = {key: n for n, key in enumerate(keys) if times[key] == 1}

    @staticmethod
    def _loosest(text: str) -> str:
        value = float(text) if NUMBER.fullmatch(text) else math.nan
        return str(int(value)) if value.is_integer() else plain_id(text).casefold()

    def __call__(self, text: str) -> int:
        """Return the label's position, or −1."""
        if text in self.exact:
            return self.exact[text]
        return max(known.get(spell(text), -1) for spell, known in self.loose.items())
