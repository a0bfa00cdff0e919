"""Levels and labels that are typed in several ways, such as "pooled", "Pooled " and "POOLED"."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_mono._inputs.cells import code_values, distinct_cells
from sklearn_mono._typing import Indices

INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\ufeff"))  # as exports and web pages leave them
WHOLE_NUMBER = re.compile(r"(-?\d+)[.,]0+")
WORD = re.compile(
    r"[^\W\d_]{3}"
)  # in a shorter code, such as "Aa" or "mW", case may mean something
JOINT = re.compile(r"(?<=[^\W\d_])[-_](?=[^\W\d_])")  # between two letters
NO_VALUE = re.compile(r"|n/?a|nan|null|<na>|#n/a|#[a-z/0]+[!?]")  # the last is a formula's error


def tidy(value: Any) -> Hashable:
    """Write text, a number or a flag without what means nothing: spare spaces, or a ".0"."""
    if not isinstance(value, str | int | float | np.number | np.bool_):
        return value
    text = " ".join(unicodedata.normalize("NFKC", str(value)).translate(INVISIBLE).split())
    return whole[1] if (whole := WHOLE_NUMBER.fullmatch(text)) else text


def gist(value: Any) -> Hashable:
    """Also leave out what seldom means anything: capitals, hyphens, a last stop, leading zeros."""
    text = tidy(value)
    if not isinstance(text, str):
        return text
    if text.isdecimal():
        return text.lstrip("0") or "0"
    return JOINT.sub(" ", text).rstrip(".,;").casefold()


def group_spellings(values: Sequence[Any]) -> Indices:
    """Give distinct values the position of the first that surely means the same."""
    first = np.arange(len(values))
    for group in _by_gist(values):
        texts = [tidy(values[i]) for i in group]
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
    """Find the position of each value among `known`: as it is, or else as its only like."""
    exact = {name: position for position, name in enumerate(known)}
    found = [exact.get(value, default) for value in values]
    for form in (tidy, gist):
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
        if isinstance(value, str) and NO_VALUE.fullmatch(str(gist(value))):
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


def _by_gist(values: Sequence[Any]) -> list[list[int]]:
    """List the positions of the values that share a gist with another."""
    groups = defaultdict(list)
    for position, value in enumerate(values):
        groups[gist(value)].append(position)
    return [group for group in groups.values() if len(group) > 1]


def _is_plain_word(text: Any) -> bool:
    """Whether text is a word whose capitals follow a common habit."""
    if not (isinstance(text, str) and WORD.search(text)):
        return False
    return text in (text.lower(), text.upper(), text.capitalize(), text.title())
