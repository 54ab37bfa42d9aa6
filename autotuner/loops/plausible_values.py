"""Which numbers a block can be expected to hold."""

ROUNDED = 0.0051
"""The share of its range by which a value may differ on a node that holds whole percent."""
_OVERTRAVEL = 0.1  # of the output's range; some valves are driven past their ends to seat them


def within_reach(op: float, op_range: tuple[float, float]) -> float:
    """A block without limits may have wound its output up far beyond the valve's."""
    low, high = op_range
    slack = _OVERTRAVEL * (high - low)
    return low if op < low - slack else high if op > high + slack else op


def is_wild(value: float, bounds: tuple[float, float]) -> bool:
    """A number that no person enters, as when a REAL's bytes are swapped or read as an integer."""
    low, high = bounds
    span = high - low
    return not low - span <= value <= high + span or 0 < abs(value) < 1e-12 * span
