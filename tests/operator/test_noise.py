"""The noise, against scipy's distributions."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from tiny_case import write_case

from agent_kit.inputs.problems import Problems
from operator_agent.conditions import forecast, outturn
from operator_agent.data import read_operator
from operator_agent.forecast_error import Noise, draw

STEPS = 4000


def test_each_source_has_its_distribution():
    noise = Noise(
        load_mean=1.1,
        load_sigma=0.04,
        gas_mean=0.9,
        gas_sigma=0.072,
        local_sigma=0.03,
        pv_alpha=2,
        pv_beta=5,
        pv_scale=1.5,
        wind_shape=2,
        wind_scale=1.2,
    )
    factors = draw(noise, 0, STEPS, 0.25, 2, 1)
    for values, law in (
        (factors.load[:, 0], stats.norm(1.1, 0.05)),  # 0.04² + 0.03² = 0.05²
        (factors.gas[:, 0], stats.norm(0.9, 0.078)),
        (factors.irradiance, stats.beta(2, 5, scale=1.5)),
        (factors.wind, stats.weibull_min(2, scale=1.2)),
    ):
        assert stats.kstest(values, law.cdf).pvalue > 0.001
        assert values.std() == approx(law.std(), rel=0.05)
    assert np.corrcoef(factors.load.T)[0, 1] == approx(0.04**2 / 0.05**2, abs=0.04)
    sources = [factors.load[:, 0], factors.gas[:, 0], factors.irradiance, factors.wind]
    assert np.corrcoef(sources) == approx(np.eye(4), abs=0.06)


def test_by_default_the_forecast_is_right_on_average():
    for values in vars(draw(Noise(), 0, STEPS, 0.25, 1, 1)).values():
        assert values.mean() == approx(1, abs=0.01)


@pytest.mark.parametrize(("correlation", "step_h"), [(0, 0.25), (0.6, 0.25), (0.6, 1)])
def test_the_correlation_is_that_of_an_hour_at_any_step_length(correlation, step_h):
    load = draw(Noise(correlation=correlation, load_sigma=0), 0, STEPS, step_h, 10, 1).load - 1
    lag = round(1 / step_h)
    assert (load[lag:] * load[:-lag]).mean() / load.var() == approx(correlation, abs=0.03)
    assert load.std() == approx(0.03, rel=0.03)


def test_a_load_never_turns_negative():
    assert draw(Noise(load_sigma=2), 0, 100, 1, 1, 1).load.min() == 0


def test_the_seed_decides_and_a_larger_network_leaves_other_draws_alone():
    first, again, other = (vars(draw(Noise(), seed, 8, 1, 3, 2)) for seed in (7, 7, 8))
    larger = vars(draw(Noise(), 7, 8, 1, 30, 2))
    for name, values in first.items():
        assert np.array_equal(values, again[name])
        assert not np.allclose(values, other[name])
        assert name == "load" or np.array_equal(values, larger[name])


def test_a_measured_series_stands_in_place_of_forecast_and_noise(tmp_path):
    plant = {"bus": 1, "capacity_kw": 100}
    write_case(
        tmp_path,
        2,
        noise={},
        forecast={"load": 100, "gas": 10, "irradiance_w_m2": 500, "wind_m_s": 7.5},
        measured={"load": [90, 120], "wind_m_s": [3, 12]},
        bus={"q_kvar": 0.5},
        tables={"pv": [plant | {"name": "roof"}], "wind": [plant | {"name": "mill"}]},
    )
    data = read_operator(tmp_path / "operator", Problems())
    expected, actual = forecast(data), outturn(data, 3)
    factors = draw(Noise(), 3, 2, 1, 2, 2)
    assert expected.power.tolist() == [[-95, 100, 0, 50]] * 2
    assert actual.power[:, [1, 3]].tolist() == [[90, 45], [120, 60]]
    assert actual.generation_kw["mill"].tolist() == [0, 100]
    assert actual.generation_kw["roof"] == approx(45 * factors.irradiance)
    assert actual.gas[:, 1] == approx(10 * factors.gas[:, 1])
