"""Numbers, ranges and polynomials as short plain text."""

import re

import numpy as np
from numpy.typing import ArrayLike

from stillwave.solvers.checks import Array

MINUS = "\N{MINUS SIGN}"
TIMES = "\N{MULTIPLICATION SIGN}"
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_LISTED = 3


def number(value: float) -> str:
    """In full if six digits say it exactly, and else rounded to four."""
    text = f"{value + 0.0:.6g}"  # adding zero drops the sign of -0.0
    if float(text) != value:
        rounded = float(f"{value:.4g}")
        text = f"{rounded:.6g}"
    return re.sub(r"e\+?(-?)0*", r"e\1", text).replace("-", MINUS)


def amount(value: ArrayLike, unit: str | None = None) -> str:
    """A number or a short vector with its unit; of a long vector, the length."""
    array = np.asarray(value, dtype=float)
    if array.size > _MOST_LISTED:
        return f"[{array.size} values]"
    text = ", ".join(number(each) for each in array.ravel().tolist())
    if array.ndim:
        text = f"[{text}]"
    return f"{text} {unit}" if unit else text


def seconds(value: float) -> str:
    return amount(value, "s")


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def limits(low: float | None, high: float | None) -> list[str]:
    """One line on the limits, or none if there are none."""
    if low is not None and high is not None:
        return [f"{number(low)} to {number(high)}"]
    if low is not None:
        return [f"≥ {number(low)}"]
    if high is not None:
        return [f"≤ {number(high)}"]
    return []


def polynomial(coefficients: Array, variable: str) -> str:
    """Such as "2s² + 1", from the coefficients with the highest power first."""
    text = ""
    for index, coefficient in enumerate(coefficients.tolist()):
        if coefficient == 0:
            continue
        if text:
            text += " + " if coefficient > 0 else f" {MINUS} "
        elif coefficient < 0:
            text = MINUS
        text += _term(abs(coefficient), variable, power=len(coefficients) - 1 - index)
    return text or "0"


def _term(size: float, variable: str, power: int) -> str:
    factor = number(size)
    if power == 0:
        return factor
    if power > 1:
        variable += str(power).translate(_SUPERSCRIPTS)
    if size == 1:
        return variable
    return f"{factor}·{variable}" if "e" in factor else factor + variable


def quotient(numerator: str, denominator: str) -> str:
    """A fraction on one line, with the brackets that it then needs."""
    if " " in numerator:
        numerator = f"({numerator})"
    if " " in denominator or re.search(r"[0-9]·?[sz]", denominator):
        denominator = f"({denominator})"
    return f"{numerator}/{denominator}"


def lines_of(text: str) -> list[str]:
    """A user's text line by line, with a space for each character that no font or XML file can hold."""
    return [re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", line) for line in text.splitlines()]
