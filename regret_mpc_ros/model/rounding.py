"""Rounding to three digits in a known direction, for numbers that a user will type in again."""

from decimal import ROUND_DOWN, ROUND_UP, Context


def round_up(value: float) -> float:
    """Round away from zero."""
    return _rounded(value, ROUND_UP)


def round_down(value: float) -> float:
    """Round towards zero."""
    return _rounded(value, ROUND_DOWN)


def _rounded(value: float, direction: str) -> float:
    # Twelve digits first, so that 0.1 + 0.2 does not become 0.301.
    return float(Context(prec=3, rounding=direction).create_decimal(f"{value:.12g}")) + 0.0
