"""Models without intervals, for the tools that can do without them."""

from collections.abc import Callable
from typing import TypeVar

from sklearn_mono._prediction.laws import NoIntervalsError
from sklearn_mono._warn import warn

T = TypeVar("T")


def if_available(
    compute: Callable[[], T], what: str, report: Callable[[str], None] = warn
) -> T | None:
    """Compute `what`, or give None. A refusal is reported, unless the model offers no intervals."""
    try:
        return compute()
    except NoIntervalsError:
        return None
    except ValueError as error:
        report(f"{what} could not be computed. {error}")
        return None
