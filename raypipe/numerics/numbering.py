"""A number for each distinct key, from 0 in the order in which they first come."""

import numpy as np

from raypipe.numerics.kernel import Integers, kernel

_FIRST_SLOTS = 1 << 12
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def numbered_keys(keys: Integers) -> tuple[Integers, Integers]:
    """Each row's number, and the first row of each number."""
    numbers, firsts, slots = np.empty(len(keys), np.int64), np.empty(len(keys), np.int64), _FIRST_SLOTS
    while (count := _number(keys, np.full(slots, -1), numbers, firsts)) < 0:
        slots *= 16
    return numbers, firsts[:count]


@kernel()
def _number(keys: Integers, table: Integers, numbers: Integers, firsts: Integers) -> int:
    """By a hash table of first rows. Returns the count of numbers, or −1 if the table is too small."""
    count, mask = 0, np.uint64(len(table) - 1)
    for row in range(len(keys)):
        slot = (np.uint64(keys[row]) * _MIXER >> np.uint64(32)) & mask
        while table[slot] >= 0 and keys[np.uint64(table[slot])] != keys[row]:
            slot = (slot + np.uint64(1)) & mask
        if table[slot] >= 0:
            numbers[row] = numbers[np.uint64(table[slot])]
        elif 2 * count < len(table):
            table[slot], firsts[count], numbers[row] = row, row, count
            count += 1
        else:
            return -1
    return count
