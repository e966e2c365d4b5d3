"""Essentially non-oscillatory differences along a line of nodes, which need not be evenly spaced.

A one-sided derivative is the chord's slope, corrected by a second divided difference S from behind or at the node
itself. ENO takes the smaller S, and is of second order (Osher & Shu 1991). WENO mixes the two as a cubic would, unless
one is far the larger, and is of third order (Jiang & Peng 2000).
"""

from raypipe.numerics.kernel import Floats, kernel

# A change of slope from one cell to the next is smooth if it is well under this fraction of the slowness.
_SMOOTH = 0.01


@kernel(inline=True)
def _eno_combination(further: float, own: float, linear_weight: float, epsilon: float, order: int) -> float:
    if order < 3:
        return further if abs(further) < abs(own) else own
    further_weight = linear_weight * (epsilon + own * own) ** 2
    own_weight = (1 - linear_weight) * (epsilon + further * further) ** 2
    return (further_weight * further + own_weight * own) / (further_weight + own_weight)


@kernel(inline=True)
def _fill_second_differences(x: Floats, values: Floats, order: int, differences: Floats) -> None:
    """That of node i is at i + 1. Those at the ends and beyond are extrapolated."""
    last = len(x) - 1
    differences[: last + 3] = 0.0
    for i in range(1, last):
        before, after = (values[i] - values[i - 1]) / (x[i] - x[i - 1]), (values[i + 1] - values[i]) / (x[i + 1] - x[i])
        differences[i + 1] = (after - before) / (x[i + 1] - x[i - 1])
    trend = order > 2 and last > 2
    for end, outward in ((2, -1), (last, 1)):
        for beyond in range(1, 3 if last > 1 else 0):
            differences[end + beyond * outward] = differences[end] + trend * beyond * (
                differences[end] - differences[end - outward]
            )


@kernel()
def upwind_slopes(
    x: Floats, tau: Floats, d: Floats, slowness: Floats, factored: bool, order: int, differences: Floats, slopes: Floats
) -> None:
    """The size of dT/dx by Godunov's rule, with x from the source. Nothing comes in at the line's ends."""
    last = len(x) - 1
    _fill_second_differences(x, tau, order, differences)
    for i in range(last + 1):
        factor_term, size = factored * tau[i] * x[i] / d[i], 0.0
        for way in (-1, 1):
            if 0 <= i + way <= last:
                step, share = x[i + way] - x[i], 1 / 3
                if 0 <= i - way <= last and 0 <= i + 2 * way <= last:
                    share = (x[i] - x[i - way]) / (x[i + 2 * way] - x[i - way])
                epsilon = (_SMOOTH * slowness[i] / (step * d[i])) ** 2
                second = _eno_combination(differences[i + 1 + way], differences[i + 1], share, epsilon, order)
                size = max(size, -way * (d[i] * ((tau[i + way] - tau[i]) / step - step * second) + factor_term))
        slopes[i] = size
