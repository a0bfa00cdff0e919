"""The cells of one column, as users type them: numbers written as text, and levels spelled apart.

Two values are *spellings* of one level if their `_tidy` forms agree, or if they are plain words
whose `_gist` agrees. Other values with one gist, such as "Aa" and "aa", are in doubt.
"""

import datetime
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_mono._typing import Indices, Mask, Vector

DATES = (datetime.date, datetime.time, np.datetime64)
DURATIONS = (datetime.timedelta, np.timedelta64)

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")  # in which the comma may also mark decimals
# A number with marks, such as "50%", "$5", "<3", "1,000,000" or "(12)", or a time such as "1:30:00"
MARKED = re.compile(r"[-+(<>=~≤≥$€£¥' ]*\d[\d.,'’ ]*[%‰$€£¥) ]*|\d+:\d\d:\d\d(\.\d+)?")  # noqa: RUF001
WITH_UNIT = re.compile(NUMBER.pattern + r" ?(?P<unit>[^\d\s.,]+)")
MIN_WITH_UNIT = 3  # values that share a unit are numbers; fewer, such as "2D" and "3D", are levels

INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\ufeff"))  # as exports and web pages leave them
WHOLE_NUMBER = re.compile(r"(-?\d+)[.,]0+")
THREE_LETTERS = re.compile(r"[^\W\d_]{3}")  # in a shorter code, such as "mW", capitals may matter
WORD_JOINER = re.compile(r"(?<=[^\W\d_])[-_](?=[^\W\d_])")  # between two letters
NO_VALUE = re.compile(r"|n/?a|nan|null|<na>|#n/a|#[a-z/0]+[!?]")  # the last is a formula's error


def is_missing(value: Any) -> bool:
    """Whether a cell is None, NaN, NaT or NA."""
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA has no truth value
        return True
    except ValueError:  # nor has an array
        return False


def is_text(value: Any) -> bool:
    """Whether a cell is text."""
    return isinstance(value, str | bytes)


def has_text(cells: NDArray[Any]) -> bool:
    """Whether any cell is text."""
    return cells.dtype.kind in "SUT" or (cells.dtype == object and any(map(is_text, cells)))


def code_values(values: NDArray[Any]) -> tuple[Indices, Mask]:
    """Code an array of any type as 0, 1, 2, ..., and mark missing values, which share a code."""
    if values.dtype != object:
        return np.unique(values, return_inverse=True)[1], values != values
    seen: dict[Any, int] = {}
    codes = np.array([seen.setdefault(cell, len(seen)) for cell in values.tolist()], dtype=np.intp)
    absent = np.array([is_missing(cell) for cell in seen], dtype=bool)
    if not absent.any():
        return codes, absent[codes]
    merged = np.where(absent, absent.argmax(), np.arange(len(seen)))
    return np.unique(merged, return_inverse=True)[1][codes], absent[codes]


def distinct_cells(cells: NDArray[Any]) -> tuple[list[Any], Indices]:
    """List the distinct values of a column, and say which one each row has."""
    codes = code_values(cells)[0]
    return list(cells[np.unique(codes, return_index=True)[1]]), codes


# Numbers


def to_numbers(cells: NDArray[Any], where: str, other_remedy: str = "") -> Vector:
    """Convert a column. A missing or blank cell becomes NaN."""
    refuse_times(cells, where)
    if cells.dtype.kind == "c":
        raise ValueError(f"Complex data not supported. {where} must hold real numbers.")
    if has_text(cells):
        return _read_numerals(cells, where, other_remedy)
    if cells.dtype == object:
        cells = np.where([is_missing(cell) for cell in cells], np.nan, cells)
    try:
        return cells.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{where} must hold one number in each row: {error}") from error


def refuse_times(cells: NDArray[Any], where: str) -> None:
    """Refuse dates and durations, which numpy would read as counts of some tiny unit."""
    types = set(map(type, cells.ravel())) if cells.dtype == object else {cells.dtype.type}
    if any(issubclass(kind, DURATIONS) for kind in types):
        raise ValueError(
            f"{where} holds durations, which have no unit. Convert them to numbers, as with "
            ".dt.total_seconds()."
        )
    if any(issubclass(kind, DATES) for kind in types):
        raise ValueError(
            f"{where} holds dates or times. Convert them to numbers, such as days since the "
            "start, or drop the column."
        )


def describe_fault(value: float) -> str:
    """Name a number that is not finite."""
    return "NaN (a missing value)" if np.isnan(value) else "infinity"


def spells_numbers(cells: NDArray[Any]) -> bool:
    """Whether most cells of a column with text are numbers, bare or with marks or with one unit."""
    texts, codes = _texts(cells)
    units = [match["unit"] if (match := WITH_UNIT.fullmatch(text)) else None for text in texts]
    counts = Counter(filter(None, units))
    numeric = [
        bool(
            NUMBER.fullmatch(text)
            or MARKED.fullmatch(text)
            or (unit and counts[unit] >= MIN_WITH_UNIT)
        )
        for text, unit in zip(texts, units, strict=True)
    ]
    filled = [text != "" for text in texts]
    return bool(2 * np.take(numeric, codes).sum() > np.take(filled, codes).sum())


def _read_numerals(cells: NDArray[Any], where: str, other_remedy: str) -> Vector:
    """Read a comma as the decimal mark, if the column shows that it separates no thousands."""
    texts, codes = _texts(cells)
    commas = [text for text in texts if "," in text]
    is_decimal = not all(map(THOUSANDS.fullmatch, commas)) and not any("." in t for t in texts)
    numbers = np.empty(len(texts))
    faults = np.zeros(len(texts), dtype=bool)
    for i, text in enumerate(texts):
        try:
            numbers[i] = float((text.replace(",", ".") if is_decimal else text) or "nan")
        except ValueError:
            faults[i] = True
    if faults.any():
        row = int(faults[codes].argmax())
        advice = _advice(texts[codes[row]], spells_numbers(cells))
        raise ValueError(
            f"{where} holds text, where numbers are needed: row {row} has the text "
            f"{str(cells[row])!r}. {advice}{other_remedy}."
        )
    return numbers[codes]


def _advice(text: str, among_numbers: bool) -> str:
    if not among_numbers:
        return "Convert the column to numbers, or encode it with OneHotEncoder or OrdinalEncoder"
    if text.endswith("%"):
        return (
            "A percentage may count as a share of 1 or of 100. Remove the % sign and convert the "
            "column to numbers, on the scale in which you will ask"
        )
    if MARKED.fullmatch(text) and "," in text:
        return (
            "Its comma may mark decimals or thousands. Say which when you read the file, as with "
            'decimal="," or thousands="," in pandas.read_csv'
        )
    if MARKED.fullmatch(text) or WITH_UNIT.fullmatch(text):
        return "Convert the column to plain numbers, with a minus sign if negative and with no unit"
    return "Correct or drop that row, as the column holds mostly numbers"


def _texts(cells: NDArray[Any]) -> tuple[list[str], Indices]:
    """Write the distinct cells with plain spaces and minus signs, and a missing one as ""."""
    values, codes = distinct_cells(cells.astype(str) if cells.dtype.kind == "S" else cells)
    texts = ("" if is_missing(value) else " ".join(str(value).split()) for value in values)
    return [text.replace("\N{MINUS SIGN}", "-") for text in texts], codes


# Levels


def group_spellings(values: Sequence[Any]) -> Indices:
    """Give each of some distinct values the position of the first spelling of its level."""
    first = np.arange(len(values))
    for group in _by_gist(values):
        texts = [_tidy(values[i]) for i in group]
        is_one = all(map(_is_plain_word, texts))
        first[group] = [group[0 if is_one else texts.index(text)] for text in texts]
    return first


def code_spellings(cells: NDArray[Any]) -> Indices:
    """Code cells of any type as 0, 1, 2, ..., with one code for all spellings of a value."""
    if cells.dtype.kind not in "OUT":
        return code_values(cells)[0]
    values, codes = distinct_cells(cells)
    return np.unique(group_spellings(values), return_inverse=True)[1][codes]


def find_spellings(values: Sequence[Any], known: Sequence[Any], default: int) -> list[int]:
    """Find each value among `known`: as it is, or else by a spelling that only one of them has."""
    exact = {name: position for position, name in enumerate(known)}
    found = [exact.get(value, default) for value in values]
    for form in (_tidy, _gist):
        if default not in found:
            break
        counts = Counter(map(form, known))
        like = {form(name): position for name, position in exact.items() if counts[form(name)] == 1}
        found = [
            like.get(form(value), default) if position == default else position
            for value, position in zip(values, found, strict=True)
        ]
    return found


def refuse_doubtful_spellings(cells: NDArray[Any], where: str, remedy: str) -> None:
    """Refuse text that may stand for a missing value, and two codes that may be the same."""
    values, codes = distinct_cells(cells)

    def quote(i: int) -> str:
        return f"{str(values[i])!r} in row {np.argmax(codes == i)}"

    for i, value in enumerate(values):
        if isinstance(value, str) and NO_VALUE.fullmatch(str(_gist(value))):
            raise ValueError(
                f"{where} has {quote(i)}, which looks like a missing value. Fill it in or drop "
                f"the row. If it is meant as it stands, {remedy}."
            )
    first = group_spellings(values)
    for group in _by_gist(values):
        if len(meanings := np.unique(first[group])) > 1:
            raise ValueError(
                f"{where} has {quote(meanings[0])} and {quote(meanings[1])}. If they mean the "
                f"same, spell them alike. If they differ, {remedy}."
            )


def _tidy(value: Any) -> Hashable:
    """Write text, a number or a flag without what means nothing: spare spaces, or a ".0"."""
    if not isinstance(value, str | int | float | np.number | np.bool_):
        return value
    text = " ".join(unicodedata.normalize("NFKC", str(value)).translate(INVISIBLE).split())
    return whole[1] if (whole := WHOLE_NUMBER.fullmatch(text)) else text


def _gist(value: Any) -> Hashable:
    """Tidy, and drop what seldom matters: capitals, hyphens, a full stop, leading zeros."""
    text = _tidy(value)
    if not isinstance(text, str):
        return text
    if text.isdecimal():
        return text.lstrip("0") or "0"
    return WORD_JOINER.sub(" ", text).rstrip(".,;").casefold()


def _by_gist(values: Sequence[Any]) -> list[list[int]]:
    """List the positions of the values that share a _gist with another."""
    groups = defaultdict(list)
    for position, value in enumerate(values):
        groups[_gist(value)].append(position)
    return [group for group in groups.values() if len(group) > 1]


def _is_plain_word(text: Any) -> bool:
    """Whether text is a word whose capitals follow a common habit."""
    if not (isinstance(text, str) and THREE_LETTERS.search(text)):
        return False
    return text in (text.lower(), text.upper(), text.capitalize(), text.title())
