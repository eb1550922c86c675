"""Quantities that repeat, such as times within a frame."""

from typing import TypeVar

from otdoa_app.arrays import Floats

Value = TypeVar("Value", float, Floats)


def wrap(value: Value, period: float) -> Value:
    """The equivalent within half a period of zero."""
    return (value + period / 2) % period - period / 2
