"""A small market, and a book with one position of each kind."""

import functools
import io

import numpy as np
import pandas as pd

import maxent_jax as mj
from tests.support import caught

POSITIONS = """symbol,quantity,value,dv01,multiplier,currency,desk
AAA,100,,,,USD,Equity
AAA,-40,,,,USD,Macro
BRK.B,,-3000,,,USD,Equity
VOD.L,5000,,,,GBp,Equity
NK,1,,,100,JPY,Macro
DE10Y,,2000,30,,GBP,Macro
Cash,,7000,,,USD,Treasury
JPY,900000,,,,JPY,Treasury
"""
LAST = {
    "AAA": 200,
    "BRK-B": 400,
    "VOD.L": 80,
    "NK": 30_000,
    "TLT": 90,
    "GBPUSD": 1.25,
    "USDJPY": 150,
}


@functools.cache
def _prices():
    random, dates = np.random.default_rng(0), pd.bdate_range(end="2024-06-28", periods=640)
    moves = random.standard_t(8, (640, 8)) + 0.8 * random.standard_normal((640, 1))
    logs = (moves[:, :7] * [0.01, 0.008, 0.012, 0.009, 0.006, 0.004, 0.004]).cumsum(axis=0)
    frame = pd.DataFrame(np.exp(logs - logs[-1]) * list(LAST.values()), dates, list(LAST))
    return frame.assign(DE10Y=(0.04 * moves[:, 7]).cumsum() - 0.3).rename_axis("date")


def prices():
    """The yield is negative at times."""
    return _prices().copy()


def make(positions=POSITIONS, given=None, **options):
    """A book, and the text of its warnings."""
    source = io.StringIO(positions) if isinstance(positions, str) else positions
    return caught(
        mj.Book, source, prices() if given is None else given, **{"paths": 4096} | options
    )


@functools.cache
def book():
    made, warned = make()
    assert not warned
    return made


def by_hand(ratio, rise):
    """Each symbol's profit, from each column's ratio of prices and the rise of the yield."""
    pound, yen = ratio["GBPUSD"], 1 / ratio["USDJPY"]
    return {
        "AAA": 60 * 200 * (ratio["AAA"] - 1),
        "BRK.B": -3000 * (ratio["BRK-B"] - 1),
        "VOD.L": 5000 * 0.80 * 1.25 * (ratio["VOD.L"] * pound - 1),
        "NK": 100 * 30_000 * (ratio["NK"] - 1) * yen / 150,
        "DE10Y": -30 * rise / 0.01 * 1.25 * pound + 2000 * 1.25 * (pound - 1),
        "Cash": 0 * pound,
        "JPY": 900_000 / 150 * (yen - 1),
    }
