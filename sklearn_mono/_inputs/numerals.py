"""Numbers that arrive as text: read where that is safe, and otherwise refused with the cause."""

import re
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_mono._inputs.cells import distinct_cells, is_missing, is_text, refuse_times
from sklearn_mono._typing import Indices, Vector

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
# A number with marks: of a share, a currency, a bound, thousands, an account's loss, or a duration.
MARKED = re.compile(r"[-+(<>=~≤≥$€£¥' ]*\d[\d.,'’ ]*[%‰$€£¥) ]*|\d+:\d\d:\d\d(\.\d+)?")  # noqa: RUF001
WITH_UNIT = re.compile(NUMBER.pattern + r" ?(?P<unit>[^\d\s.,]+)")
SCALE = 3  # values with one unit make a scale; "2D" and "3D" are as well taken for levels
THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def has_text(cells: NDArray[Any]) -> bool:
    """Whether any cell is text."""
    return cells.dtype.kind in "SUT" or (cells.dtype == object and any(map(is_text, cells)))


def spells_numbers(cells: NDArray[Any]) -> bool:
    """Whether most cells of a column with text are numbers, bare or with marks or with one unit."""
    texts, codes = _texts(cells)
    units = [match["unit"] if (match := WITH_UNIT.fullmatch(text)) else None for text in texts]
    counts = Counter(filter(None, units))
    numeric = [
        bool(NUMBER.fullmatch(text) or MARKED.fullmatch(text) or (unit and counts[unit] >= SCALE))
        for text, unit in zip(texts, units, strict=True)
    ]
    filled = [text != "" for text in texts]
    return bool(2 * np.take(numeric, codes).sum() > np.take(filled, codes).sum())


def to_numbers(cells: NDArray[Any], where: str, other_remedy: str = "") -> Vector:
    """Convert a column. A missing or blank cell becomes NaN."""
    refuse_times(cells, where)
    if has_text(cells):
        return _read_numerals(cells, where, other_remedy)
    if cells.dtype == object:
        cells = np.where([is_missing(cell) for cell in cells], np.nan, cells)
    try:
        return cells.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{where} must hold one number in each row: {error}") from error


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
