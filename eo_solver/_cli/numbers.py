"""Numbers as people type and paste them."""

import re
from argparse import ArgumentTypeError
from decimal import Decimal, InvalidOperation

_MINUS = "\N{MINUS SIGN}"
_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d", "-"))
_NEGATIVE = re.compile(r"-([\d.,_]+(e[-+\u2212]?\d+)?|inf(inity)?|nan)", re.IGNORECASE)


def protect(argument: str) -> str:
    """Hide the sign of a number like -1e-2, which argparse would take for a flag."""
    return _MINUS + argument[1:] if _NEGATIVE.fullmatch(argument) else argument


def _parse(text: str) -> Decimal:
    text = text.translate(_DASHES).strip()
    if "," in text:
        raise ArgumentTypeError(
            f"{text!r} has a comma, which is ambiguous: write decimals with a point (0.01), "
            "thousands with nothing or _ (250_000), and several values with spaces"
        )
    try:
        number = Decimal(text)
    except InvalidOperation:
        raise ArgumentTypeError(f"{text!r} is not a number") from None
    if not number.is_finite():
        raise ArgumentTypeError(f"{text!r} is not a finite number")
    if number and not -300 < number.adjusted() < 300:
        raise ArgumentTypeError(f"{text!r} is too large or too small to compute with")
    return number


def real(text: str) -> float:
    return float(_parse(text))


def whole(text: str) -> int:
    if re.fullmatch(r"[1-9]\d{0,2}\.000", text.strip()):
        raise ArgumentTypeError(f"{text!r} is ambiguous: leave the point out")
    number = _parse(text)
    if number != number.to_integral_value():
        raise ArgumentTypeError(f"{text!r} is not a whole number")
    return int(number)


def time(text: str) -> float:
    """Whether it may have a fraction depends on the model, so the library decides that."""
    number = _parse(text)
    return whole(text) if number == number.to_integral_value() else float(number)
