import numpy as np
import pandas as pd
import pytest

from raypipe.numerics.numbering import numbered_keys
from raypipe.numerics.selection import ranked
from raypipe.results.columns import factorized


@pytest.mark.parametrize("distinct", [1, 3, 1000])
def test_a_rank_is_that_of_sorting(random, distinct):
    for count in (1, 2, 3, 10, 257):
        values = random.integers(distinct, size=count).astype(float)
        assert [ranked(values.copy(), rank) for rank in range(count)] == sorted(values)


@pytest.mark.parametrize("distinct", [1, 50, 100_000])
def test_keys_are_numbered_as_pandas_numbers_them(random, distinct):
    keys = random.integers(-(2**63), 2**63 - 1, distinct)[random.integers(distinct, size=120_000)]
    numbers, firsts = numbered_keys(keys)
    np.testing.assert_array_equal(numbers, pd.factorize(keys)[0])
    np.testing.assert_array_equal(firsts, np.sort(np.unique(keys, return_index=True)[1]))


@pytest.mark.parametrize("is_shared", [True, False])
def test_text_gets_the_same_codes_whether_or_not_rows_share_its_objects(is_shared):
    text = np.array([f"S{each % 7}" for each in range(60_000)], object)
    codes, labels = factorized(text[:7][np.arange(60_000) % 7] if is_shared else text)
    assert (codes == np.arange(60_000) % 7).all() and labels.tolist() == text[:7].tolist()
