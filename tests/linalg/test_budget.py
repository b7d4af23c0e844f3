"""When an iteration is given up."""

import pytest

from skfastproj.linalg._eigen import Forecast, OverBudget


def run(forecast, n_steps_needed):
    for step in range(1, n_steps_needed + 1):
        forecast.note(1e12 ** (1 - step / n_steps_needed))


@pytest.mark.parametrize("n_steps_needed", [10, 300, 800])
def test_an_iteration_that_will_arrive_goes_on(n_steps_needed):
    run(forecast := Forecast(800), n_steps_needed)
    assert len(forecast.history) == n_steps_needed


def test_a_hopeless_iteration_ends_after_an_eighth_of_its_steps():
    with pytest.raises(OverBudget):
        run(forecast := Forecast(800), 3000)
    assert len(forecast.history) == 100
