"""Every model, row by row in plain numpy and in the data's unit. It shares no code with the product."""

import numpy as np
from numpy.polynomial.hermite_e import hermeval
from scipy import integrate, linalg, stats

COVARIANCE_DYNAMICS = ("scalar_bekk", "diagonal_bekk", "mbl_garch", "riskmetrics")


def parameters_of(fit, field="value"):
    """A fit's parameters by name: a number, one for each asset, or a matrix."""
    index = {asset: i for i, asset in enumerate(fit.assets)}
    n, found = len(index), {}
    for p in fit.parameters:
        value = getattr(p, field) or 0.0
        if p.asset is None:
            found[p.name] = value
        elif p.asset in index:
            found.setdefault(p.name, np.zeros(n))[index[p.asset]] = value
        else:
            j, i = (index[asset] for asset in p.asset.split(","))
            found.setdefault(p.name, np.full((n, n), np.nan))[i, j] = value
    for name in {"r", "rho"} & found.keys():
        found[name] = np.nan_to_num(np.fmax(found[name], found[name].T), nan=1.0)
    for name in {"c", "phi"} & found.keys():
        found[name] = np.nan_to_num(found[name])
    if fit.spec.lags:
        slots = [f"{kind}{lag + 1}" for kind, count in zip("uh", fit.spec.lags) for lag in range(count)]  # noqa: B905
        form = np.full((n * len(slots), n * len(slots)), np.nan)
        for name in [name for name in found if name.startswith("q_")]:
            column, row = (slots.index(slot) for slot in name.split("_")[1:])
            form[row :: len(slots), column :: len(slots)] = found.pop(name)
        found["q"] = np.fmax(form, form.T)
    return found


def rescaled(matrix):
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))


def moment(series):
    return series.T @ series / len(series)


def next_mean(p, regressor, residual):
    if np.ndim(p.get("phi")) == 2:
        return p["mu"] + p["phi"] @ regressor
    return (
        p.get("mu", 0.0) + p.get("phi", p.get("vecm_alpha", 0.0)) * regressor + p.get("theta", 0.0) * residual
    )


def next_variance(volatility, p, u, h):
    if volatility == "igarch":
        return (1 - p["beta"]) * u**2 + p["beta"] * h
    extra = {"garch": 0.0, "gjr": u**2 * (u < 0), "bl_garch": u * np.sqrt(h)}[volatility]
    return p["omega"] + p["alpha"] * u**2 + p.get("gamma", 0.0) * extra + p["beta"] * h


class Recursion:
    """`matrix()` is R, or H for a covariance dynamics. `level` is S, or the first H."""

    def __init__(self, spec, p, level, falls=None, groups=None):
        self.spec, self.name, self.p, self.falls = spec, spec["dynamics"], p, falls
        self.level = self.q = p.get("rho", level)
        self.groups = np.zeros(len(level)) if groups is None else np.asarray(groups)
        self.us, self.es, self.roots = [], [], [np.sqrt(np.diag(level))] * 3

    def matrix(self):
        if self.name in COVARIANCE_DYNAMICS:
            return self.q
        r = rescaled(self.q)
        if self.name != "deco":
            return r
        off, averaged = ~np.eye(len(r), dtype=bool), np.eye(len(r))
        for g in set(self.groups):
            for h in set(self.groups):
                if (cell := np.outer(self.groups == g, self.groups == h) & off).any():
                    averaged[cell] = r[cell].mean()
        return averaged

    def driver(self, u, e):
        self.us.append(u)
        self.es.append(e)
        if rows := self.spec.get("devolatilize"):
            size = np.sqrt(np.mean(np.square(self.us[-rows:]), axis=0))
            return np.divide(u, size, out=np.zeros(len(u)), where=size > 0)
        return e * np.sqrt(np.diag(self.q)) if self.name in ("cdcc", "deco") else e

    def update(self, u, e, doubt=None):
        """`doubt` is the covariance of an e that is known only in expectation."""
        x, p, s, q = self.driver(u, e), self.p, self.level, self.q
        a, b, news = p.get("a", 0.0), p.get("b", 0.0), np.outer(x, x)
        if doubt is not None:
            news += doubt * (np.sqrt(np.outer(*[np.diag(q)] * 2)) if self.name in ("cdcc", "deco") else 1.0)
        if self.name in ("gdcc", "scalar_bekk", "diagonal_bekk"):
            a, b = np.outer(a, a), np.outer(b, b)
        if self.name == "tse_tsui":
            memory = self.spec["memory"]
            news = rescaled(moment(np.array(self.es[-memory:]))) if len(self.es) >= memory else s
        if self.name in ("ewma", "riskmetrics"):
            b = p.get("b", 0.94)
            a = 1 - b
        self.q = (p["c"] @ p["c"].T if "c" in p else (1 - a - b) * s) + a * news + b * q
        if self.name == "adcc":
            falls = np.outer(np.minimum(x, 0), np.minimum(x, 0))
            if doubt is not None:  # exact where at most one asset is absent
                fall, square = normal_falls(x, np.diag(doubt))
                falls = np.outer(fall, fall) + np.diag(square - fall**2)
            self.q += p["g"] * (falls - self.falls)
        if self.name == "mbl_garch":
            lags_u, lags_h = self.spec["lags"]
            lagged = [*([0 * u] * 3 + self.us[-3:])[: -lags_u - 1 : -1], *self.roots[: -lags_h - 1 : -1]]
            loadings = linalg.block_diag(*np.array(lagged).T)
            self.q = p["r"] + loadings @ p["q"] @ loadings.T
            self.roots.append(np.sqrt(np.diag(self.q)))
        return x


def filter_window(spec, p, returns, log_prices=None, groups=None):
    """The mean and covariance of each row, and of the row after the last."""
    return _run_window(spec, p, returns, log_prices, groups)[:2]


def _run_window(spec, p, returns, log_prices=None, groups=None):
    rows, n = returns.shape
    regressors = np.vstack([returns.mean(axis=0), returns])
    if spec["mean"] == "vecm":
        levels = np.vstack([log_prices, returns]).cumsum(axis=0)
        regressors = (levels[:, 1] - p["vecm_beta"] * levels[:, 0] + p["vecm_c"])[:, None]
    means, u = np.empty((rows + 1, n)), np.zeros((rows + 1, n))
    for t in range(rows + 1):
        means[t] = next_mean(p, regressors[t], u[t - 1])
        u[t] = returns[t] - means[t] if t < rows else 0.0
    u, h = u[:-1], np.ones((rows + 1, n))
    if volatility := spec.get("volatility"):
        passed_on = p.get("alpha", 1 - p["beta"]) + p["beta"] + (p["gamma"] / 2 if volatility == "gjr" else 0)
        h[0] = p.get("omega", 0.0) + passed_on * np.mean(u**2, axis=0)
        for t in range(rows):
            h[t + 1] = next_variance(volatility, p, u[t], h[t])
    e = u / np.sqrt(h[:-1])
    rehearsal = Recursion(spec, p, np.eye(n), falls=0.0)
    x = np.array([rehearsal.update(*row) for row in zip(u, e, strict=True)])
    level = rescaled(moment(u if spec.get("devolatilize") else x)) if volatility else moment(u)
    recursion, matrices = Recursion(spec, p, level, moment(np.minimum(x, 0)), groups), []
    for t in range(rows):
        matrices.append(recursion.matrix())
        recursion.update(u[t], e[t])
    covariances = np.array([*matrices, recursion.matrix()]) * np.sqrt(h[:, :, None] * h[:, None, :])
    return means, covariances, recursion, h[-1]


class Expansion:
    """One coordinate's law, with every integral taken on a grid."""

    def __init__(self, density, d, nu):
        self.density, self.d = density, d
        self.basis = stats.t(nu, scale=np.sqrt((nu - 2) / nu)) if density == "mme_t" else stats.norm()
        self.centres = {order: self.basis.moment(order) for order in d}
        self.grid = np.sinh(np.sinh(np.linspace(-3.8, 3.8, 40001)))
        masses = self.basis.pdf(self.grid) * self.raw(self.grid)
        self.norm = integrate.simpson(masses, x=self.grid)
        self.second = integrate.simpson(masses * self.grid**2, x=self.grid) / self.norm
        self.cdf = integrate.cumulative_trapezoid(masses, self.grid, initial=0) / self.norm

    def raw(self, x):
        total = 1.0
        for order, d in self.d.items():
            if self.density in ("mme", "mme_t"):
                total = total + d**2 * (x**order - self.centres[order]) ** 2
            else:
                term = d * hermeval(x, np.eye(order + 1)[order])
                total = total + (term**2 if self.density == "snp" else term)
        return total


class Shocks:
    """The law of R^(-1/2) e."""

    def __init__(self, density, p, n):
        self.density, self.nu, self.n = density, p.get("nu"), n
        orders = {int(name[1:]): np.broadcast_to(d, n) for name, d in p.items() if name[0] == "d"}
        own = [{order: d[i] for order, d in orders.items()} for i in range(n)] if orders else []
        self.coordinates = [Expansion(density, d, self.nu) for d in own]
        self.k = np.sqrt([1 + (each.second - 1) / n for each in self.coordinates])

    def log_density(self, z):
        if self.density == "normal":
            return stats.norm.logpdf(z).sum(axis=1)
        if self.density == "t":
            return stats.multivariate_t(shape=np.eye(self.n) * (self.nu - 2) / self.nu, df=self.nu).logpdf(z)
        x = z * self.k
        mixture = np.mean([each.raw(x[:, i]) / each.norm for i, each in enumerate(self.coordinates)], axis=0)
        return self.coordinates[0].basis.logpdf(x).sum(axis=1) + np.log(mixture) + np.log(self.k).sum()

    def draw(self, rows, rng):
        if not self.coordinates:
            z = rng.standard_normal((rows, self.n))
            return z if self.nu is None else z * np.sqrt((self.nu - 2) / rng.chisquare(self.nu, (rows, 1)))
        x = self.coordinates[0].basis.rvs((rows, self.n), random_state=rng)
        picked = rng.integers(self.n, size=rows)
        for i, each in enumerate(self.coordinates):
            x[picked == i, i] = np.interp(rng.random((picked == i).sum()), each.cdf, each.grid)
        return x / self.k


def root_of(covariances):
    """D R^(1/2)."""
    scales = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))
    values, basis = np.linalg.eigh(covariances / scales[..., :, None] / scales[..., None, :])
    return scales[..., :, None] * (basis * np.sqrt(values)[..., None, :]) @ basis.mT


def log_scores(density, p, residuals, covariances):
    roots = root_of(covariances)
    z = np.linalg.solve(roots, residuals[:, :, None])[:, :, 0]
    return Shocks(density, p, z.shape[1]).log_density(z) - np.linalg.slogdet(roots)[1]


def simulate(spec, p, level, rows, rng, groups=None):
    """Returns from the model. `level` is S, or the first H."""
    n, volatility = len(level), spec.get("volatility")
    falls = moment(np.minimum(rng.multivariate_normal(np.zeros(n), level, 50_000), 0))
    recursion = Recursion(spec, p, level, falls, groups)
    returns, r, u, h = np.empty((rows, n)), np.zeros(n), np.zeros(n), np.ones(n)
    for t, z in enumerate(Shocks(spec["density"], p, n).draw(rows, rng)):
        mean, e = next_mean(p, r, u), root_of(recursion.matrix()) @ z
        u = np.sqrt(h) * e
        r = returns[t] = mean + u
        recursion.update(u, e)
        h = next_variance(volatility, p, u, h) if volatility else h
    return returns


def normal_falls(mean, variance):
    """E[min(x, 0)] and E[min(x, 0)^2], for each entry."""
    z = np.linspace(-9, 9, 6001)
    falls = np.minimum(mean[:, None] + np.sqrt(np.maximum(variance, 0))[:, None] * z, 0)
    masses = np.exp(-0.5 * z**2) / np.exp(-0.5 * z**2).sum()
    return falls @ masses, falls**2 @ masses


def filter_ragged(spec, p, window, rows, spans):
    """The mean and covariance of each of these rows, which follow a whole window. NaN is an absent asset."""
    means, _, recursion, h = _run_window(spec, p, window)
    mean, n, volatility, found = means[-1], window.shape[1], spec.get("volatility"), []
    expected, unexplained, ages = np.zeros(n), np.zeros((n, n)), np.zeros(n)
    for row in rows:
        here, cov = ~np.isnan(row), recursion.matrix() * np.sqrt(np.outer(h, h))
        found.append((mean + expected * here, cov + unexplained * np.outer(here, here)))
        surprise, back = row - mean - expected, here & (ages > 0) & spans
        plainly = here & ~back
        inverse = np.linalg.inv(cov[plainly][:, plainly])
        m, c = cov[:, plainly] @ inverse @ surprise[plainly], cov - cov[:, plainly] @ inverse @ cov[plainly]
        if "nu" in p:
            k = (p["nu"] - 2 + surprise[plainly] @ inverse @ surprise[plainly]) / (
                p["nu"] - 2 + plainly.sum()
            )
            c = c * np.sqrt(np.outer(*[np.where(ages >= 20, 1.0, k)] * 2))
        error, s = (surprise - m)[back], c + unexplained
        of_span, of_row = (np.linalg.inv(each[back][:, back]) for each in (s, c))
        resized = linalg.sqrtm(c[back][:, back] @ of_span).real @ error if back.any() else error
        u = m + c[:, back] @ of_span @ error
        news, doubt = m + c[:, back] @ of_row @ resized, c - c[:, back] @ of_row @ c[back]
        if spans:
            expected = (expected + mean + m + s[:, back] @ of_span @ error) * ~here
            unexplained = (s - s[:, back] @ of_span @ s[back]) * np.outer(~here, ~here)
        recursion.update(news, news / np.sqrt(h), doubt / np.sqrt(np.outer(h, h)))
        blind = ~here & (ages >= 20)
        news, doubt = np.where(blind, 0.0, news), np.where(blind, h, doubt.diagonal())
        if volatility:
            extra = normal_falls(news, doubt)[1] - news**2 * (news < 0) if volatility == "gjr" else 0.0
            h = next_variance(volatility, p, news, h) + p.get("alpha", 1 - p["beta"]) * doubt
            h = h + p.get("gamma", 0.0) * extra
        mean, ages = next_mean(p, mean + u, u) + np.zeros(n), (ages + 1) * ~here
    return tuple(map(np.array, zip(*found, strict=True)))
