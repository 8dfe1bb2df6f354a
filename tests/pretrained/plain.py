"""The pretrained model in plain NumPy, a day at a time. It shares no code with the package."""

import collections

import numpy as np

HALF_LIVES = np.array([1, 2.5, 6, 15, 40, 100, 250, 700])
SPANS = [(0, 0), (-1, -1), (1, 1), (-7, -7), (7, 7), (-3, 3), (-10, -4), (4, 10), (-14, -11)]
SPANS += [(11, 14), (-3, -1), (1, 3)]


class Mean:
    """An exponential mean, as a weighted sum over the sum of its weights."""

    def __init__(self, half_lives, first, weight):
        self.kept = 0.5 ** (1 / np.asarray(half_lives, float))
        self.weight = np.minimum(weight, 1 / (1 - self.kept))
        self.total = first * self.weight

    def add(self, value):
        self.total, self.weight = self.kept * self.total + value, self.kept * self.weight + 1

    @property
    def value(self):
        return self.total / self.weight


def soft(x, limit):
    return limit * np.tanh(x / limit)


def silu(x):
    return x / (1 + np.exp(-x))


def forecasts(weights, x, dates=None, ranges=None):
    """The volatility, m3 and q of each return."""
    size = 0.75 * 1.6 * np.mean(np.sqrt(np.abs(x[x != 0][:20]))) ** 2
    firsts = size, 0.9 * size, 1.6 * size**2, size, size, 1.2 * size**2
    sizes = [Mean(HALF_LIVES, first, 3) for first in firsts]
    level = Mean([40, 250, 700, 2500], np.log(size), 3)
    trend, square_trend = (Mean(HALF_LIVES, 0.0, np.inf) for _ in range(2))
    character = Mean([500] * 16 + [1800] * 6, 0.0, np.inf)
    returns, widths, signs, signed_log = [size] * 2, [size] * 2, [0.0] * 2, 0.0
    weekdays, peaks, expected, ranged = np.zeros((2, 7)), np.zeros(4), np.zeros(3), np.zeros(4)
    jumps, quarters, years = (collections.defaultdict(float) for _ in range(3))
    unit = count = correction = last_gap = still = 0.0
    found, offsets = [], np.arange(-14, 15)
    for t, r in enumerate(x):
        a = sizes[0].value
        scale = np.sqrt(((a[2] + a[3]) / 2 + 0.05 * a[5]) * a[5])
        if dates is None:
            day, lags = t, [lag + np.round(offsets * 5 / 7).astype(int) for lag in (63, 251)]
            own, calendar, gap = np.zeros(2), np.zeros(13), 0.0
        else:
            date, lags = dates[t], [91 + offsets, 364 + offsets]
            day, weekday = date.toordinal(), date.weekday()
            gap = np.log(min((date - dates[t - 1]).days, 7)) if t else 0.0
            seen = max(np.count_nonzero(weekdays[0]), 1)
            own = weekdays[:, weekday] - weekdays.sum(axis=1) / seen
            calendar = [*(np.arange(5) == weekday), 1, gap, last_gap]
            calendar += [date.month == 12 and date.day >= 24, date.month == 1 and date.day <= 5]
            calendar += [date.day <= 2, date.day >= 29, date.day <= 7 and weekday == 4]
        pairs = (quarters, lags[0]), (years, lags[1]), (jumps, lags[0]), (jumps, lags[1])
        windows = np.array([[kept[day - lag] for lag in back] for kept, back in pairs])
        q, y, week = windows[0], windows[1], np.abs(offsets) <= 3
        values = [np.sqrt(m.value) if i in (2, 5) else m.value for i, m in enumerate(sizes)]
        inputs = np.r_[
            np.log(np.r_[np.ravel(values), returns, widths] / scale + 0.05),
            level.value - np.log(scale),
            trend.value,
            square_trend.value,
            signs,
            signed_log,
            character.value,
            sizes[0].weight[-1] ** -0.5,
            ranged,
            peaks,
            expected,
            [w[a + 14 : b + 15].sum() / np.sqrt(b - a + 1) for w in windows for a, b in SPANS],
            [w[part].max() for part in (offsets < -3, week, offsets > 3) for w in windows],
            [w[14] / (0.5 + w[np.abs(offsets) <= 10].sum()) for w in (q, y)],
            own[1] * (q + y)[week].sum(),
            q[14] * y[14] / (0.05 + q[14] + y[14]),
            character.value[4] * (q[14] + y[14]),
            q[week].sum() / (0.5 + q.sum()),
            own,
            calendar,
        ]
        inputs = np.clip((inputs - weights["centre"]) / weights["spread"], -8, 8)
        hidden = silu(inputs @ weights["first"] + weights["first_bias"])
        hidden = silu(hidden @ weights["second"] + weights["second_bias"])
        out = hidden @ weights["output"] + inputs @ weights["linear"] + weights["output_bias"]
        sigma = scale * np.exp(0.3 + soft(out[0], 2.5) + correction)
        found.append((sigma, 0.04 * np.tanh(out[1]), 0.7 + 0.26 * np.tanh(out[2])))

        z, c, has_range = (
            soft(r / scale, 20),
            soft(r / scale, 3),
            ranges is not None and ranges[t] > 0,
        )
        still = still + 1 if abs(r) < 1e-4 * scale and not has_range else 0
        width, jump, surprise = abs(z), np.log1p(max(abs(z) - 2.2, 0)), abs(c) - 0.88
        if has_range:
            change = np.log(2 * np.sqrt(ranges[t]) / (scale * (abs(z) + 1))) - unit
            change, count = (
                np.clip(change, -2, 2) if count else change,
                0.5 ** (1 / 700) * count + 1,
            )
            unit += change / count
            width = soft(np.sqrt(ranges[t]) / scale * np.exp(-unit), 20)
            jump, surprise = np.log1p(1.3 * max(width - 1.6, 0)), 1.5 * (soft(width, 3) - 0.95)
        jumps[day], quarters[day], years[day] = jump, 0.5 * jump + 0.8 * q[14], 0.7 * (jump + y[14])
        last_gap = gap
        if still > 2:
            continue
        nu = (1 + found[-1][2]) / (1 - found[-1][2])
        correction = 0.997 * correction + 0.003 * (
            (nu + 1) * r**2 / ((nu - 2) * sigma**2 + r**2) - 1
        )
        expectation = q[14] + y[14] + (q + y)[week].sum() / np.sqrt(7) - (q + y).sum() / 8
        clustering = surprise * np.log(sizes[3].value / scale + 0.05)
        slow = [np.log1p(z**2 / 2) - 0.42, surprise * trend.value[1], surprise * trend.value[3]]
        slow += [jump - 0.08, (jump - 0.08) * expectation, jump**2 - 0.07]
        others = [soft(z**2, 100) - 1.9, abs(z) < 1e-4, clustering[0], clustering[2], c * signs[0]]
        others += [c**3 - 3 * c, jump * np.tanh(2 * z), surprise * trend.value[5]]
        others += [abs(np.log(scale / a[7])) - 0.25, np.exp(-8 * c**2) - 0.23]
        character.add(np.array(slow + others + slow))
        level.add(np.log(sizes[4].value[[0, 2]].mean()))
        terms = np.array([abs(z), abs(c), z**2 * scale, width, soft(width, 2.5), width**2 * scale])
        for mean, term in zip(sizes, terms * scale, strict=True):
            mean.add(term)
        trend.add(c)
        square_trend.add(c * abs(c))
        returns, widths = [abs(z) * scale, returns[0]], [width * scale, widths[0]]
        signs, signed_log = [c, signs[0]], np.sign(z) * np.log1p(abs(z))
        if dates is not None:
            weekdays[:, weekday] += [0.01, 0.005] * ([surprise, jump] - weekdays[:, weekday])
        peaks = np.maximum(peaks * [0.8, 0.93, 0.98, 0.995], jump)
        expected = expected * [0, 0.8, 0.95] + max(expectation, 0) * jump
        ranged += (has_range - ranged) / np.r_[1, sizes[0].weight[[1, 3, 6]]]
    return np.array(found).T
