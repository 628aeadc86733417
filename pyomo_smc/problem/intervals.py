"""Interval arithmetic on linear rows: their activity, and the bounds that they imply.

An array of intervals has the lower ends in its first row and the upper ends in its second. Ends
may be infinite, and zero times infinity is zero, since an infinite end is never attained. The
*activity* of a row is the sum of its terms ``a_j * x_j`` (Brearley, Mitra and Williams 1975).
"""

import numpy as np

from pyomo_smc.arrays import Floats, Ints


def product(left: Floats, right: Floats) -> Floats:
    """Multiply two arrays of intervals. An array with a single row holds exact numbers."""
    with np.errstate(invalid="ignore"):
        corners = left[:, None] * right
    corners[np.isnan(corners)] = 0.0
    return np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])


def extreme_terms(coefficients: Floats, if_positive: Floats, if_negative: Floats) -> Floats:
    """Multiply each coefficient by the end of its variable that its sign selects.

    The lower and then the upper bounds give each term's least value, and the reverse its greatest.
    An array of intervals and its reverse give both, at less cost than ``product``.
    """
    ends = np.where(coefficients > 0, if_positive, if_negative)
    if not coefficients.all():
        ends[..., coefficients == 0] = 0.0
    return coefficients * ends


class RowSums:
    """One end of each row's activity, from which any one term can be taken out again.

    Infinite terms are counted and not added, because infinity less infinity is undefined.

    Parameters
    ----------
    row, terms
        Each term's row, and its least or its greatest value.
    count
        The number of rows.
    infinity
        The value of a sum with an infinite term: negative for least values, and else positive.

    Attributes
    ----------
    finite
        The terms, with zero in place of each infinite one.
    """

    def __init__(self, row: Ints, terms: Floats, count: int, infinity: float) -> None:
        self._row, self._infinity, self._infinite = row, infinity, np.isinf(terms)
        self.finite: Floats = np.where(self._infinite, 0.0, terms)
        self._sums = np.bincount(row, self.finite, count)
        self._infinities = np.bincount(row[self._infinite], minlength=count)

    def totals(self) -> Floats:
        """Return each row's sum."""
        return np.where(self._infinities > 0, self._infinity, self._sums)

    def sizes(self) -> Floats:
        """Return each row's sum of finite absolute values, which bounds its rounding error."""
        return np.bincount(self._row, np.abs(self.finite), len(self._sums)).astype(float)

    def others(self, at: Ints | slice = slice(None)) -> Floats:
        """Return the residual activity of these terms: the sum of the others in their rows."""
        row = self._row[at]
        infinite = self._infinities[row] > self._infinite[at]
        return np.where(infinite, self._infinity, self._sums[row] - self.finite[at])

    def remainders(self, limits: Floats) -> Floats:
        """Return the value that brings each term's row to its limit, with the others at this end.

        With least values and upper limits, no term can be greater. Divided by the term's
        coefficient, that is the *implied bound* of its variable.
        """
        return limits[self._row] - self.others()


def activities(row: Ints, terms: Floats, count: int) -> tuple[RowSums, RowSums]:
    """Return the least and the greatest activity of ``count`` rows, whose terms are intervals."""
    return RowSums(row, terms[0], count, -np.inf), RowSums(row, terms[1], count, np.inf)
