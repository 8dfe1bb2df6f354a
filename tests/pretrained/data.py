"""A daily series for the pretrained model. All are under 2,048 rows, so they share programs."""

import functools

import numpy as np
import pandas as pd

import maxent_jax as mj
from tests.support import garch, student

MODEL = mj.Model(variance="pretrained")


@functools.cache
def frame(seed=0, size=900):
    """Returns from 2017 with ranges, holidays, and a jump every 13 weeks."""
    random, shocks = np.random.default_rng(seed), student(size, seed=seed)
    days = pd.bdate_range("2017-01-02", periods=size + 40, name="date")
    reports = (days - days[17]).days % 91 == 0
    days = days.delete(random.choice(np.flatnonzero(~reports), 40, replace=False))
    reports = (days - pd.Timestamp("2017-01-25")).days % 91 == 0
    volatility = 0.01 * garch(shocks, alpha=0.05, gamma=0.08) / shocks
    x = volatility * np.where(reports, 6 * np.sign(shocks), shocks)
    width = np.abs(x) + volatility * random.gamma(4, 0.2, size)
    return pd.DataFrame({"return": x, "range": width**2 / (4 * np.log(2))}, days)


FRAME = frame()
X = FRAME["return"]
REPORTS = (FRAME.index - pd.Timestamp("2017-01-25")).days % 91 == 0
