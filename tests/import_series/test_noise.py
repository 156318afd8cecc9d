import tomllib
from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy import stats
from series_exports import SPRING, SUMMER, flexmarket, intervals, save

from agent_kit.inputs.problems import Problems
from flexmarket.importers.noise import fit_beta, fit_weibull
from operator_agent.data import read_operator
from operator_agent.forecast_error import Noise, draw
from protocol.errors import InputError


def history(tmp_path, **columns):
    start, hour = datetime(2024, 1, 1), timedelta(hours=1)
    rows = enumerate(zip(*columns.values(), strict=True))
    lines = [",".join(map(str, [start + i * hour, *row])) for i, row in rows]
    return save(tmp_path, [",".join(["time", *columns]), *lines])


def fitted(*arguments):
    return tomllib.loads(flexmarket("import", "noise", *arguments).stdout)["noise"]


def test_beta_by_moments_as_worked_by_hand():
    # Mean 0.4 and variance 0.04 give α + β = 0.24 / 0.04 - 1 = 5.
    assert fit_beta(np.array([0.2, 0.6])) == pytest.approx((2, 3))


@pytest.mark.parametrize("shape", [0.7, 2, 40])
def test_weibull_agrees_with_scipy(shape):
    values = 1.3 * np.random.default_rng(0).weibull(shape, 500)
    best_shape, _, best_scale = stats.weibull_min.fit(values, floc=0)
    assert fit_weibull(values) == pytest.approx((best_shape, best_scale), rel=1e-3)


def test_the_fit_recovers_the_noise_that_made_the_history(tmp_path, small):
    truth = {"load_mean": 1.02, "load_sigma": 0.07, "gas_mean": 0.97, "gas_sigma": 0.04}
    truth |= {"pv_alpha": 4, "pv_beta": 2, "pv_scale": 1.4, "wind_shape": 6, "wind_scale": 1.1}
    truth |= {"correlation": 0.6}
    factors = draw(Noise(**truth, local_sigma=0), 0, 8760, 1, 1, 1)
    wave = np.sin(np.arange(8760) * np.pi / 12)
    load, sun = 100 + 30 * wave, 800 * wave.clip(min=0)
    path = history(
        tmp_path,
        load_kw=load * factors.load[:, 0],
        load_forecast_kw=load,
        gas_load=load * factors.gas[:, 0],
        gas_load_forecast=load,
        irradiance=sun * factors.irradiance,
        irradiance_forecast=sun,
        wind_m_s=load / 10 * factors.wind,
        predicted=load / 10,
    )
    found = fitted(path, "--correlation", "--column", "wind_forecast=predicted", "--into", small)
    assert found == pytest.approx(truth, rel=0.08)
    noise = read_operator(small / "operator", Problems()).settings.noise
    assert noise == Noise(**found)


def test_without_a_forecast_the_usual_day_stands_in(tmp_path):
    load = np.outer([0.9, 1.1] * 4, 50 + np.arange(24)).ravel()
    sigma = 0.1 * np.sqrt(192 / 191)
    expected = {"load_mean": 1, "load_sigma": sigma}
    assert fitted(history(tmp_path, load=load)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"load": [1, 2] * 20}, "at least 7 days"),
        ({"load": [1] * 5, "load_forecast": [1] * 5}, "a fit needs 30"),
        ({"load": [1000] * 40, "load_forecast": [1] * 40}, "same unit"),
        ({"wind": [3] * 40, "wind_forecast": [3] * 40}, "no noise to fit"),
        ({"x": [1] * 40}, "--column load=HEADING"),
    ],
)
def test_a_history_that_settles_nothing_is_refused(tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        fitted(history(tmp_path, **columns))


def test_measured_series_enter_the_case_one_file_after_another(tmp_path, small):
    def measure(heading, value, day=SUMMER, options=()):
        lines = [f"{a.isoformat()},{value(a)}" for a, _, _ in intervals(day, 60)]
        path = save(tmp_path, [f"time,{heading}", *lines])
        flexmarket("import", "intraday", path, "--day", day, "--into", small, *options)

    profile = next(iter(read_operator(small / "operator", Problems()).profiles))
    measure("Wind (m/s)", lambda t: t.hour)
    measure("irradiance_w_m2", lambda t: -1)
    measure("x", lambda t: 0.5, options=["--column", f"{profile}=x"])
    with pytest.raises(InputError, match="a profile is a factor"):
        measure(profile, lambda t: 500)
    with pytest.raises(InputError, match="this day has 23 hours"):
        measure(profile, lambda t: 1, SPRING)
    operator = read_operator(small / "operator", Problems())
    assert operator.measured_weather["wind_m_s"].tolist() == np.repeat(range(24), 4).tolist()
    assert operator.measured_weather["irradiance_w_m2"].tolist() == [0] * 96
    assert operator.measured_profiles[profile].tolist() == [0.5] * 96
