"""Single ages keep their group's rate, even where a group without deaths makes the curve steep."""

import numpy as np
import pytest

from mortdask.lifetable.completion import complete, mx_of_group_qx

LAYOUTS = {
    "five years": [0, 1, *range(5, 101, 5)],
    "ten years": list(range(0, 91, 10)),
    "broad": [0, 15, 45, 65, 85],
}


def rates_at(ages):
    senescent = 2e-5 * np.exp(0.105 * ages)
    return 2e-4 + senescent / (1 + senescent)


def rate_of_group(single_mx):
    """Return deaths over exposure, where those who die have lived half their year."""
    alive, deaths, exposure = 1.0, 0.0, 0.0
    for mx in single_mx:
        dying = alive * min(mx / (1 + mx / 2), 1.0)
        deaths += dying
        exposure += dying / mx
        alive -= dying
    return deaths / exposure


@pytest.mark.parametrize("starts", LAYOUTS.values(), ids=LAYOUTS)
def test_the_group_after_one_without_deaths_keeps_its_rate(starts):
    ages = np.array(starts)
    widths = np.append(np.diff(ages), np.inf)
    levels = np.linspace(0.6, 1.6, 21)
    mx = levels[:, None] * rates_at(ages + np.minimum(widths, 10) / 2)
    mx[:, -3] = 0.0

    single = complete(mx, ages, widths, "male")

    reached = [rate_of_group(of_year[ages[-2] : ages[-1]]) for of_year in single]
    assert reached == pytest.approx(mx[:, -2], rel=1e-6)
    assert (single[:, ages[-3] : ages[-2]] == 0).all()


def test_a_probability_after_a_group_without_deaths_gives_a_rate_that_fits_it():
    ages = np.arange(60, 100, 5)
    widths = np.full(len(ages), 5.0)
    qx = np.tile(1 - np.exp(-5 * rates_at(ages + 2.5)), (21, 1))
    qx[:, -2] = 0.0
    qx[:, -1] = np.linspace(0.88, 0.98, 21)

    mx = mx_of_group_qx(qx, ages, widths, "female")

    # Nobody lives more than five years in the group, so its rate is at least q / 5.
    assert (mx[:, -1] >= qx[:, -1] / 5).all()
