import pytest
from scipy.special import chdtri

from identification.uncertainty.chi_squared import passed_by_chance


@pytest.mark.parametrize("freedom", [1, 2, 3, 10, 145, 3000])
@pytest.mark.parametrize("chance", [0.1, 0.01, 5e-4, 1e-9])
def test_the_quantile_is_scipys(freedom, chance):
    assert passed_by_chance(freedom, chance) == pytest.approx(chdtri(freedom, chance), rel=1e-9)
