"""Everything written straight from the formulas, one window at a time."""

import numpy as np


def philox(counter, key):
    (a, b, c, d) = counter
    (k0, k1) = key
    for _ in range(10):
        (p_high, p_low) = divmod(a * 0xD2511F53, 2**32)
        (q_high, q_low) = divmod(c * 0xCD9E8D57, 2**32)
        a = q_high ^ b ^ k0
        b = q_low
        c = p_high ^ d ^ k1
        d = p_low
        k0 = (k0 + 0x9E3779B9) % 2**32
        k1 = (k1 + 0xBB67AE85) % 2**32
    return a, b, c, d


def normal(seed, path, time, component):
    words = philox((path % 2**32, time // 4, component, path >> 32), (seed % 2**32, seed >> 32))
    first, second = words[time & 2 :][:2]
    radius = np.sqrt(-2 * np.log(float(np.float32(first >> 1 | 1)) / 2**31))
    angle = (second - 2**32 * (second >= 2**31)) / 2**32 * np.pi
    return radius * (np.sin(angle) if time % 2 else np.cos(angle) * (-1) ** first)


def fit(window, slope):
    """The estimate, σ̂², and the estimate's variance, from the samples present."""
    window = np.asarray(window, np.longdouble)
    t = np.flatnonzero(~np.isnan(window).any(axis=1))
    n = len(t)
    dim = window.shape[1]
    if n < 0.75 * len(window) or n <= 1 + slope:
        return np.full(dim, np.nan), np.nan, np.nan
    mean = window[t].mean(axis=0)
    y = window[t] - mean
    t = t - t.mean(dtype=np.longdouble)
    if not slope:
        variance = (y**2).sum() / (dim * (n - 1))
        return mean, variance, variance / n
    trend = t @ y / (t @ t)
    variance = ((y - np.outer(t, trend)) ** 2).sum() / (dim * (n - 2))
    return trend, variance, variance / (t @ t)


def process(x, h, model, times=None):
    """G and the estimates at times 1 … T, or at some."""
    x = np.asarray(x, np.float64).reshape(len(x), -1)
    lag = model == "rw"
    y = np.diff(x, axis=0, prepend=np.nan) if lag else x
    times = range(1, len(x) + 1) if times is None else times
    out = {name: np.full((len(times), x.shape[1]), np.nan) for name in ("G", "left", "right")}
    out |= {name: np.full(len(times), np.nan) for name in ("sigma_left", "sigma_right")}
    for k, i in enumerate(times):
        if h + lag <= i <= len(x) - h:
            left = fit(y[i - h : i], model == "lw")
            right = fit(y[i : i + h], model == "lw")
            out["G"][k] = (right[0] - left[0]) / np.sqrt(left[2] + right[2])
            out["left"][k] = left[0]
            out["right"][k] = right[0]
            out["sigma_left"][k], out["sigma_right"][k] = np.sqrt([left[1], right[1]])
    return out


def gamma(noise, h, model):
    """Γ at times 1 … T; for "rw" the noise is the T − 1 increments."""
    weights = 2.0 * np.arange(1, h + 1) - h - 1 if model == "lw" else np.ones(h)
    scale = np.sqrt(2 / 3 * (h**3 - h)) if model == "lw" else np.sqrt(2 * h)
    out = np.full(noise.shape, np.nan)
    for i in range(h, len(noise) - h + 1):
        out[i - 1] = weights @ (noise[i : i + h] - noise[i - h : i]) / scale
    return np.vstack([out[:1] * np.nan, out]) if model == "rw" else out


def mean_variance(x, h):
    """E, V and ρ̂ at times 1 … T."""

    def moments(window):
        y = np.asarray(window[~np.isnan(window)], np.longdouble)
        if len(y) < 0.75 * h:
            return np.full(5, np.nan)
        m2, m3, m4 = (((y - y.mean()) ** k).mean() for k in (2, 3, 4))
        return np.array([y.mean(), m2, m2 / len(y), (m4 - m2**2) / len(y), m3 / len(y)])

    out = np.full((len(x), 3), np.nan)
    for i in range(h, len(x) - h + 1):
        left = moments(x[i - h : i])
        right = moments(x[i : i + h])
        both = left + right
        out[i - 1] = (
            *((right - left)[:2] / np.sqrt(both[2:4])),
            both[4] / np.sqrt(both[2] * both[3]),
        )
    return out


def rate(events, grid, h):
    events = np.sort(events)
    out = np.full(len(grid), np.nan)
    for k, t in enumerate(grid):
        left, right = (events[(events > a) & (events <= a + h)] for a in (t - h, t))
        if grid[0] <= t - h and t + h <= grid[-1] and min(len(left), len(right)) >= 3:
            noise = sum(
                np.diff(side).var(ddof=1) / np.diff(side).mean() ** 3 for side in (left, right)
            )
            out[k] = (len(right) - len(left)) / np.sqrt(h * noise)
    return out


def search(score, windows, threshold, priority=None):
    """(index, window) of the accepted changes in time order, and each window's candidates."""
    accepted = []
    candidates = []
    for scores, ranks, h in zip(
        score, score if priority is None else priority, windows, strict=True
    ):
        left = np.where(scores > threshold, ranks, -np.inf)
        found = []
        while left.max() > -np.inf:
            found.append(c := int(left.argmax()))
            left[max(c - h + 1, 0) : c + h + 1] = -np.inf
        accepted += [(c, h) for c in found if not any(c - h < a <= c + h for a, _ in accepted)]
        candidates.append(sorted(found))
    return sorted(accepted), candidates


def hinge_squares(x, tau):
    """The residual sum of squares of two lines joined at time τ."""
    t = np.flatnonzero(~np.isnan(x[:, 0])) + 1.0
    design = np.column_stack([np.ones(len(t)), t, np.maximum(t - tau, 0)])
    return np.linalg.lstsq(design, x[t.astype(int) - 1], rcond=None)[1].sum()


def shift_squares(x, tau):
    """The weighted squares of a random walk's increments, for a drift that shifts at time τ."""
    t = np.flatnonzero(~np.isnan(x[:, 0])) + 1
    design = np.diff([np.minimum(t, tau), np.maximum(t, tau)]).T
    root = np.sqrt(np.diff(t))[:, None]
    return np.linalg.lstsq(design / root, np.diff(x[t - 1], axis=0) / root, rcond=None)[1].sum()


def down_state(y, margin):
    t = np.flatnonzero(~np.isnan(y))
    best = (np.inf,)
    for start in range(margin, len(y) - margin):
        for end in range(start, len(y) - margin):
            design = np.column_stack(
                [np.ones(len(t)), np.minimum(t - start, 0), np.maximum(t - end, 0)]
            )
            beta, squares = np.linalg.lstsq(design, y[t], rcond=None)[:2]
            best = min(best, (squares[0], start, end, *beta))
    return best[1:]


def path_design(t, changes, moves=True):
    """A column for each segment's velocity, after one for the start; or for each segment's mean."""
    edges = np.array([t[0], *changes, np.inf])
    if not moves:
        return np.eye(len(edges) - 1)[np.searchsorted(changes, t)]
    return np.column_stack(
        [np.ones(len(t)), np.clip(t[:, None], edges[:-1], edges[1:]) - edges[:-1]]
    )


def track_covariance(t, error, step, persistence=0.0):
    """Of positions with error and diffusion. Persistent steps need whole times."""
    t = t - t[0]
    if not persistence:
        return error * np.eye(len(t)) + step * np.minimum.outer(t, t)
    k = np.arange(t[-1])
    taken = (k < t[:, None]).astype(float)
    return error * np.eye(len(t)) + step * taken @ persistence ** np.abs(k[:, None] - k) @ taken.T


def generalised_fit(design, covariance, x):
    """The estimates, their covariance, the weighted squares, and the restricted log determinant."""
    weights = np.linalg.inv(covariance)
    information = design.T @ weights @ design
    estimates = np.linalg.solve(information, design.T @ weights @ x)
    residuals = x - design @ estimates
    volume = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
    return estimates, np.linalg.inv(information), np.sum(residuals * (weights @ residuals)), volume


def site_squares(noise, h, slope, studentized):
    """The squared score at each end 2h … T of a double window."""
    model = "lw" if slope else "mean"
    g = process(noise, h, model)["G"] if studentized else gamma(noise, h, model)
    return (g[h - 1 : -h] ** 2).sum(axis=1)


def planted(noise, h, end, target, slope, studentized):
    """The noise with its double window rescaled, so that the squared score there is `target`."""
    x = noise[end - 2 * h : end]
    fit = np.vander(np.arange(h) - (h - 1) / 2, 1 + slope)
    design = np.kron(np.eye(2), fit)
    direction = np.concatenate([-fit[:, 0], fit[:, 0]])
    contrast = np.outer(direction, direction @ x) / (direction @ direction)
    residual = x - design @ np.linalg.lstsq(design, x, rcond=None)[0]
    z = (contrast**2).sum()
    r = (residual**2).sum()
    shrink = 1
    if studentized:
        freedom = x.size - design.shape[1] * x.shape[1]
        target = (z + r) * target / (target + freedom)
        shrink = np.sqrt((z + r - target) / r)
    out = noise.copy()
    out[end - 2 * h : end] += (np.sqrt(target / z) - 1) * contrast + (shrink - 1) * residual
    return out


def pooled_noise(x, cuts, size):
    """The lag-1 correlation and the axes' ratio, from lines through blocks between the cuts."""
    dim = x.shape[1]
    terms = []
    shares = []
    for piece in np.split(x, cuts):
        count = max(round(len(piece) / size), 1)
        for block in np.split(piece, np.arange(1, count) * len(piece) // count):
            t = np.flatnonzero(~np.isnan(block[:, 0]))
            if (n := len(t)) < max(0.6 * len(block), 8):
                continue
            residuals = block - np.vander(np.arange(len(block)), 2) @ np.polyfit(t, block[t], 1)
            products = residuals[1:] * residuals[:-1]
            squares = np.nansum(residuals**2, axis=0)
            pairs = np.isfinite(products[:, 0]).sum()
            ratio = np.nansum(products) / pairs * (n - 1) / squares.sum()
            terms.append(n * n * pairs / ((n - 3) * (n - 1)) * np.array([ratio + 2 / n, 1 - 4 / n]))
            shares.append((dim * (n - 2) / 2 + 1) * squares / squares.sum())
    (excess, response) = np.sum(terms, axis=0)
    shares = np.sum(shares, axis=0)
    return excess / response, np.sqrt(shares.max() / shares.min())


def turn_statistic(left, right, variance_left, variance_right):
    """The least χ² of two drifts in the plane, over all directions that they could share."""
    angles = np.linspace(0, 2 * np.pi, 200_000)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    squares = 0
    for drift, variance in (left, variance_left), (right, variance_right):
        squares += (drift @ drift - np.maximum(directions @ drift, 0) ** 2) / variance
    return squares.min()
