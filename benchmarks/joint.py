"""The pretrained joint model out of sample, beside DCC and two peers' covariances.

    python benchmarks/joint.py markets.parquet [--tables covariances risk lag]

The file is Parquet in long format, with `symbol`, `date` and `close`. Both of our models have the
pretrained margins. DCC with a t copula is fitted to 2015 and filtered on. Every date from 2016 is
scored, and none of them helped to choose the pretrained model's constants.
"""

import argparse
import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import maxent_jax as mj
from maxent_jax.portfolio.rolling import WindowWalk

_SHARES = """
    AAPL AEG AEO AGO AIG AIR ALL AMAT AMGN AMKR AMN AMZN AN AOS APA APD ASB ASGN ASH AVAV AZN
    AZO BA BAC BCE BCO BDX BFH BG BKH"""
_MORE_SHARES = """
    BLDR BNS BP BR BRFS BYON BZH CAR CCJ CHH CHRW CHT CIB CIEN CINF CMC CNO CNQ CPT CSIQ CTAS
    CUBE CUK CVS CVX CXT DD DDD DHR DLX DOX DRQ DVN ED ELME ELS EME ENB EPD ESS EVR EXAS EXR
    EXTR FCFS FCN FI FLEX FMC FNB FWRD GCO GGG GIII GNTX GOOG GOOGL GPS HAL HALO HBI HD HDB HE
    HIG HIMX HLIT HOMB HR HRL HTH HXL ICUI IMO INTC INTU IONS IP IPG IPI IRBT IRDM ITRI ITT ITW
    JCI JNJ K KB KDP KLAC KLIC KMB KMPR KNX KO KRC LAZ LECO LGND"""
_FUNDS = """
    AGG BBH BMVP DBC DVY EEM EWA EWP EWZ FDN FXH ICF IEI IJR IVV IWN IWV IYT KRE OIH RSP RWX SHY
    SPY UNG VBK VEU VNQ VPL VWO"""
_REGIONS = """
    AAPL BAC CVX KO 7203.T 6501.T 0001.HK 0388.HK MC.PA BNP.PA ^FTSE ^GDAXI
    SPY EEM AGG DBC EURUSD USDJPY GBPUSD BTC-USD"""
SETS = {
    "30 shares": (_SHARES, "2009-06-02", "2024-03-08"),
    "100 shares": (_MORE_SHARES, "2009-06-02", "2024-03-08"),
    "30 funds": (_FUNDS, "2008-01-03", "2025-12-31"),
    "across regions": (_REGIONS, "2009-06-02", "2021-03-05"),
}
MARGINS, SCORED, NU = mj.Model(variance="pretrained"), "2016", 8


def returns_of(closes: pd.DataFrame, symbols: str, first: str, last: str) -> pd.DataFrame:
    """Log returns, each on its own dates."""
    chosen = closes.loc[first:last, symbols.split()]
    return np.log(chosen).apply(lambda column: column.dropna().diff()).dropna(how="all")


def ours(returns: pd.DataFrame, correlation: str) -> Any:
    """By (date, asset, asset), each scored date's covariances from the dates before it."""
    early, later = returns[returns.index < SCORED], returns[SCORED:]
    portfolio = mj.fit_portfolio(MARGINS, early, correlation).filter(later)
    return portfolio.covariances().to_numpy().reshape(len(later), -1, later.shape[1])


def skfolio(returns: pd.DataFrame) -> Iterator[Any]:
    """The same from several of its estimators, of which the best in hindsight is shown."""
    from skfolio import moments

    x, first = returns.to_numpy(), int(np.sum(returns.index < SCORED))
    running = [moments.EWCovariance(half_life=days) for days in (60, 250)] + [
        moments.RegimeAdjustedEWCovariance(half_life=days, corr_half_life=longer)
        for days, longer in ((20, 125), (40, 125), (40, 250), (40, 500))
    ]
    for estimator in running:
        steps = [x[:first], *x[first:-1, None]]
        yield np.stack([estimator.partial_fit(rows).covariance_.copy() for rows in steps])
    for estimator in (moments.LedoitWolf(), moments.DenoiseCovariance()):
        yield np.stack([estimator.fit(x[t - 500 : t]).covariance_ for t in range(first, len(x))])


def cm_iewma(returns: pd.DataFrame) -> Any:
    """Johansson and others (2023), with the half-lives of their study of shares."""
    from cvx.covariance.combination import from_ewmas

    pairs, count = [(10, 21), (21, 63), (63, 125), (125, 250), (250, 500)], returns.shape[1]
    experts = from_ewmas(100 * returns, pairs, min_periods_cov=3 * count, clip_at=4.2)
    before = returns.index[np.sum(returns.index < SCORED) - 1 : -1]
    return np.stack([day.covariance for day in experts.solve(window=10, times=before)]) / 1e4


def figures(covariances: Any, x: Any) -> dict[str, float]:
    """The t likelihood, the least variance, and realised over forecast risk for three books."""
    count = x.shape[1]
    distance = np.einsum("ti,ti->t", x, np.linalg.solve(covariances, x[..., None])[..., 0])
    logs = np.linalg.slogdet(covariances)[1] + (NU + count) * np.log1p(distance / (NU - 2))
    volatility = np.sqrt(np.einsum("tii->ti", covariances))
    hopes = volatility * np.random.default_rng(0).standard_normal(x.shape)
    least, hedged = np.linalg.solve(covariances, np.stack([x * 0 + 1, hopes], axis=-1)).transpose(
        2, 0, 1
    )
    books = {
        "least": least / least.sum(axis=1, keepdims=True),
        "equal": x * 0 + 1,
        "hedged": hedged,
    }
    scores = {"likelihood": -500 * logs.mean() / count}
    for name, weights in books.items():
        variances = np.einsum("ti,tij,tj->t", weights, covariances, weights)
        scores[name] = np.sqrt(np.mean((weights * x).sum(axis=1) ** 2 / variances))
    return scores | {"volatility": (books["least"] * x).sum(axis=1).std()}


def covariance_table(closes: pd.DataFrame, peers: bool) -> None:
    print("| set | model | gain | least volatility | least | equal | long-short |")
    print("|---|---|" + "--:|" * 5)
    for name in list(SETS)[:3]:
        returns = returns_of(closes, *SETS[name]).dropna()
        x = returns[SCORED:].to_numpy()
        rows = {kind: figures(ours(returns, kind), x) for kind in ("dcc", "pretrained")}
        if peers:
            tried = [figures(covariances, x) for covariances in skfolio(returns)]
            rows["skfolio"] = max(tried, key=lambda scores: scores["likelihood"])
            rows["CM-IEWMA"] = figures(cm_iewma(returns), x)
        for model, row in rows.items():
            gain = row["likelihood"] - rows["dcc"]["likelihood"]
            ratios = (
                row["volatility"] / rows["dcc"]["volatility"],
                *map(row.get, ("least", "equal", "hedged")),
            )
            cells = " | ".join(f"{ratio:.3f}" for ratio in ratios)
            print(f"| {name} | {model} | {gain:.1f} | {cells} |", flush=True)


def backtest(returns: pd.DataFrame, correlation: str, horizon: int) -> Any:
    """For long-only and long-short books: how often the 1% VaR is crossed, and its loss.

    Each date's paths serve 50 books of each kind, which are drawn anew. Sums are scored twice
    in each horizon.
    """
    outcomes, misses, count = WindowWalk.outcomes, [], returns.shape[1]

    def scoring(walk: WindowWalk, *arguments: Any) -> Any:
        if next(vars(walk).setdefault("turns", itertools.count())) % max(horizon // 2, 1):
            return np.zeros((count, 100)), np.zeros(count)
        drawn, realised = outcomes(walk, *arguments)
        random = np.random.default_rng(arguments[-1][0])
        books = np.r_[random.exponential(size=(50, count)), random.standard_normal((50, count))]
        books /= np.abs(books).sum(axis=1, keepdims=True)
        misses.append(books @ realised - np.quantile(books @ drawn, 0.01, axis=1))
        return drawn, realised

    window = int(np.sum((returns.index < SCORED) & (returns.index.day_of_week < 5)))
    options = {"correlation": correlation, "horizon": horizon}
    with mock.patch.object(WindowWalk, "outcomes", scoring):
        mj.backtest_portfolio(MARGINS, returns, window, len(returns), **options)
    by_kind = np.reshape(misses, (-1, 2, 50))
    return 100 * np.mean(by_kind < 0, (0, 2)), np.mean((0.01 - (by_kind < 0)) * by_kind, (0, 2))


def risk_table(closes: pd.DataFrame, names: list[str], horizon: int) -> None:
    print(
        "| set | book | days | crossed, % | under DCC | loss over DCC's |\n|---|---|" + "--:|" * 4
    )
    for name in names:
        returns = returns_of(closes, *SETS[name])
        crossed, loss = backtest(returns, "pretrained", horizon)
        theirs, their_loss = (
            backtest(returns, "dcc", 1) if horizon == 1 else np.full((2, 2), np.nan)
        )
        for i, book in enumerate(("long-only", "long-short")):
            cells = (
                f"{horizon} | {crossed[i]:.2f} | {theirs[i]:.2f} | {loss[i] / their_loss[i]:.3f}"
            )
            print(f"| {name} | {book} | {cells} |", flush=True)


def lag_table(closes: pd.DataFrame) -> None:
    """The correlation of 10-day returns of the S&P 500 and the Nikkei, at the end of a sample."""
    print("| sample | in the data | pretrained | DCC |\n|---|" + "--:|" * 3)
    for first, last in (("2000", "2015"), ("2010", "2019"), ("2016", "2022")):
        returns = returns_of(closes, "^GSPC ^N225", first, last)
        fits = (mj.fit_portfolio(MARGINS, returns, kind) for kind in ("pretrained", "dcc"))
        sums = [returns.fillna(0).rolling(10).sum(), *(fit.scenarios(10).returns for fit in fits)]
        cells = " | ".join(f"{frame.corr().iloc[0, 1]:.2f}" for frame in sums)
        print(f"| {first} to {last} | {cells} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--tables", nargs="+", default=["covariances", "risk", "lag"])
    parser.add_argument("--horizon", type=int, default=1, help="of the table of risk")
    parser.add_argument("--sets", nargs="+", default=list(SETS), help="of the table of risk")
    parser.add_argument("--no-peers", action="store_true")
    options = parser.parse_args()
    rows = pd.read_parquet(options.file).drop_duplicates(["symbol", "date"])
    closes = rows.pivot(index="date", columns="symbol", values="close").astype(float)
    closes.index = pd.to_datetime(closes.index)
    warnings.simplefilter("ignore")
    if "covariances" in options.tables:
        covariance_table(closes, not options.no_peers)
    if "risk" in options.tables:
        risk_table(closes, options.sets, options.horizon)
    if "lag" in options.tables:
        lag_table(closes)


if __name__ == "__main__":
    main()
