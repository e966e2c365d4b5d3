"""Essentially non-oscillatory differences along a line of nodes, which need not be evenly spaced.

A one-sided derivative is the chord's slope, mended by a second divided difference S from behind or at the node itself.
ENO takes the smaller S, and is of second order (Osher & Shu 1991). WENO mixes the two as a cubic would, unless one is
far the larger, and is of third order (Jiang & Peng 2000).
"""

from raypipe.numerics.kernel import Floats, kernel

# A change of slope from one cell to the next is smooth if it is well under this part of the slowness.
_SMOOTH = 0.01


@kernel(inline=True)
def _mixed(further: float, own: float, further_share: float, smooth: float, order: int) -> float:
    if order < 3:
        return further if abs(further) < abs(own) else own
    of_further = further_share * (smooth + own * own) ** 2
    of_own = (1 - further_share) * (smooth + further * further) ** 2
    return (of_further * further + of_own * own) / (of_further + of_own)


@kernel(inline=True)
def _second_differences(x: Floats, values: Floats, order: int, seconds: Floats) -> None:
    """That of node i is at i + 1. Those at the ends and beyond are extrapolated."""
    last = len(x) - 1
    seconds[: last + 3] = 0.0
    for i in range(1, last):
        before, after = (values[i] - values[i - 1]) / (x[i] - x[i - 1]), (values[i + 1] - values[i]) / (x[i + 1] - x[i])
        seconds[i + 1] = (after - before) / (x[i + 1] - x[i - 1])
    trend = order > 2 and last > 2
    for end, outward in ((2, -1), (last, 1)):
        for beyond in range(1, 3 if last > 1 else 0):
            seconds[end + beyond * outward] = seconds[end] + trend * beyond * (seconds[end] - seconds[end - outward])


@kernel()
def upwind_slopes(
    x: Floats, tau: Floats, d: Floats, slowness: Floats, factored: bool, order: int, seconds: Floats, slopes: Floats
) -> None:
    """The size of dT/dx by Godunov's rule, with x from the source. Nothing comes in at the line's ends."""
    last = len(x) - 1
    _second_differences(x, tau, order, seconds)
    for i in range(last + 1):
        of_factor, size = factored * tau[i] * x[i] / d[i], 0.0
        for way in (-1, 1):
            if 0 <= i + way <= last:
                step, share = x[i + way] - x[i], 1 / 3
                if 0 <= i - way <= last and 0 <= i + 2 * way <= last:
                    share = (x[i] - x[i - way]) / (x[i + 2 * way] - x[i - way])
                smooth = (_SMOOTH * slowness[i] / (step * d[i])) ** 2
                second = _mixed(seconds[i + 1 + way], seconds[i + 1], share, smooth, order)
                size = max(size, -way * (d[i] * ((tau[i + way] - tau[i]) / step - step * second) + of_factor))
        slopes[i] = size
