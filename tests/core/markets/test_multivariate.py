"""The compiled BEKK and DCC likelihoods against plain matrix algebra."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import linalg, optimize, stats

from app.core.history.series import History
from app.core.markets.bekk.bivariate import bivariate_bekk
from app.core.markets.bekk.likelihood import Likelihood
from app.core.markets.bekk.model import Bekk
from app.core.markets.bekk.search import Layout, _plain_start
from app.core.markets.dcc.likelihood import dcc
from app.core.markets.dcc.model import Dcc
from app.core.markets.density import FILTER, REBUILD
from app.core.numerics import bfgs
from tests.support import compute, correlated_losses, differences


def log_density(x, covariance, nu):
    if not nu:
        return stats.multivariate_normal.logpdf(x, cov=covariance)
    return stats.multivariate_t.logpdf(x, shape=covariance * (nu - 2) / nu, df=nu)


def bekk_covariances(x, c, a, g, b=()):
    start = x.T @ x / len(x)
    news, falls, past = [start] * 5, [0 * start] * 5, [start] * 6
    for row in x:
        news.append(np.outer(row, row))
        falls.append(news[-1] * (min(row) >= 0))
        kinds = (a, news), (b, falls), (g, past)
        terms = [pair for ms, inners in kinds for pair in zip(ms, inners[::-1], strict=False)]
        past.append(c @ c.T + sum(m.T @ inner @ m for m, inner in terms))
    return past[5:]


def dcc_correlations(z, a, b):
    target = z.T @ z / len(z)
    q = [target]
    for row in z:
        q.append((1 - a - b) * target + a * np.outer(row, row) + b * q[-1])
    return [m / np.sqrt(np.outer(np.diag(m), np.diag(m))) for m in q]


@pytest.mark.parametrize("is_t", [False, True])
@pytest.mark.parametrize("structure", ["full", "diagonal", "scalar"])
@pytest.mark.parametrize(
    ("d", "p", "o", "q"), [(2, 1, 0, 1), (3, 2, 0, 2), (1, 1, 0, 0), (2, 1, 1, 1), (3, 2, 2, 1)]
)
def test_bekk_likelihood_and_gradient(rng, d, p, o, q, structure, is_t):
    x = 100 * correlated_losses(rng, 150, d)
    layout = Layout.of(x, structure, p, q, is_t)
    start, layout = _plain_start(layout, 0.1, 0.7), replace(layout, o=o)
    point = layout.point(np.concatenate([start[: 1 + p], start[1 : 1 + o], start[1 + p :]]))
    point += rng.normal(0, 0.04, point.size)
    objective, m = layout.objective(x), layout.in_values(point)
    covariances = bekk_covariances(x, m[0], m[1 : 1 + p], m[1 + p + o :], m[1 + p : 1 + p + o])
    plain = sum(log_density(*pair, layout.nu(point)) for pair in zip(x, covariances, strict=False))
    assert layout.log_likelihood(objective(point)[0], len(x)) == approx(plain)
    assert objective(point)[1] == approx(differences(lambda at: objective(at)[0], point), abs=1e-5)


@pytest.mark.parametrize("nu", [0.0, 5.0])
@pytest.mark.parametrize("days", [2, 7, 8, 9, 20, 49, 128, 129, 1003])
def test_the_bivariate_likelihood_is_the_general_one_however_days_fill_the_lanes(rng, days, nu):
    x = rng.standard_t(4, (days, 2))
    matrices = np.multiply.outer([0.3, 0.3, 0.9], np.eye(2)) + rng.normal(0, 0.04, (3, 2, 2))
    matrices[0] = np.tril(matrices[0])
    found = bivariate_bekk(matrices, x.T, x.T @ x / days, nu)
    for ours, general in zip(found, Likelihood(x, 1, False)(matrices, nu), strict=True):
        assert ours == approx(general, rel=1e-10, abs=1e-10)


def test_an_exploding_covariance_has_no_likelihood(rng):
    layout = Layout.of(x := rng.normal(size=(2000, 2)), "full", 1, 1, False)
    point = layout.point(np.multiply.outer([0.3, 0.3, 1.5], np.eye(2)))
    (found,) = layout.objective(x).climb(point[None], None, 1e-6)
    assert found.value == np.inf and not found.converged


def test_a_compiled_climb_ends_where_pythons_does(rng):
    layout = Layout.of(x := correlated_losses(rng, 600, 2), "full", 1, 1, True)
    objective, start = layout.objective(x), layout.point(_plain_start(layout, 0.05, 0.9))
    (found,) = objective.climb(start[None], None, 1e-8)
    assert found.converged and found.value == approx(
        bfgs.minimise(objective, start).value, abs=1e-6
    )


@pytest.mark.parametrize("nu", [0.0, 6.0])
@pytest.mark.parametrize("subsets", [[[0, 1, 2, 3]], [[0, 1], [1, 2], [2, 3]]])
def test_dcc_likelihood_and_gradient(rng, subsets, nu):
    z = 100 * correlated_losses(rng, 150, 4)

    def ours(point):
        return dcc(*point[:2], nu and point[2], z.T.copy(), z.T @ z / len(z), np.array(subsets))

    plain = sum(
        log_density(*pair, nu)
        for members in subsets
        for pair in zip(z[:, members], dcc_correlations(z[:, members], 0.05, 0.9), strict=False)
    )
    point = np.array([0.05, 0.9, nu])
    assert -ours(point)[0] == approx(plain)
    assert ours(point)[1] == approx(differences(lambda at: ours(at)[0], point), abs=1e-5)


@pytest.mark.parametrize("model", [{"structure": "full"}, {"structure": "diagonal", "p": 2}])
def test_reported_bekk_parameters_give_the_reported_fit(rng, model):
    x = correlated_losses(rng, 600, 3) * [1, 1e3, 1e-2]
    table = dict(zip("abc", x.T, strict=True))
    fit = compute("allocation", losses=table, model={"type": "bekk", **model})["fit"]
    covariances = bekk_covariances(x, *(np.array(fit["parameters"][key]) for key in "cag"))
    assert fit["next_covariance"] == approx(covariances[-1], rel=1e-6)
    scale = np.array([1, 1e-3, 1e2])
    days = zip(x * scale, np.array(covariances) * np.outer(scale, scale), strict=False)
    plain = sum(log_density(*day, 0) for day in days) + len(x) * np.log(scale).sum()
    assert fit["log_likelihood"] == approx(plain)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("model", [Bekk(structure="diagonal"), Dcc()])
def test_rebuilding_undoes_filtering(rng, model, d):
    fit = model.fit_market(History(tuple("abc"[:d]), correlated_losses(rng, 2000, d)))
    residuals = fit.walk(fit.basis.values, FILTER)[0]
    assert np.cov(residuals.T) == approx(np.eye(d), abs=0.1)
    assert fit.walk(residuals, REBUILD)[0][-50:] == approx(fit.basis.values[-50:], abs=1e-3)


def test_dcc_recovers_its_parameters(rng):
    target = 0.5 + 0.5 * np.eye(60)
    q, rows = target, []
    for shocks in rng.normal(size=(2000, 60)):
        rows.append(linalg.cholesky(q, lower=True) @ shocks / np.sqrt(np.diag(q)))
        q = 0.05 * target + 0.04 * np.outer(rows[-1], rows[-1]) + 0.91 * q
    for d in (5, 60):
        fit = Dcc().fit_market(History(tuple(map(str, range(d))), np.array(rows)[:, :d]))
        assert (fit.a, fit.b) == approx((0.04, 0.91), abs=0.02) and fit.is_composite == (d > 50)


def test_student_t_is_the_maximum_of_scipys_likelihood(rng):
    x = stats.multivariate_t.rvs([1, -1], [[2, 1], [1, 3]], 5, size=800, random_state=rng)
    fit = compute("allocation", losses={"a": x[:, 0], "b": x[:, 1]}, model={"type": "student_t"})[
        "fit"
    ]

    def misfit(p):
        return -stats.multivariate_t.logpdf(x, p[:2], [p[2:4], p[3:5]], p[5]).sum()

    best = optimize.minimize(misfit, [1, -1, 2, 1, 3, 5], method="Powell", tol=1e-10)
    assert fit["log_likelihood"] == approx(-best.fun, abs=1e-5)
    assert fit["parameters"]["nu"] == approx(best.x[5], rel=1e-3)
