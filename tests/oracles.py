"""Problems and checks that share no code with mplib."""

import ast
import codeop
from functools import cache
from pathlib import Path
from types import ModuleType

import jupytext
import numpy as np
from scipy.special import comb
from scipy.stats import multivariate_t


def spread_problem(seed, m=20, n=50, size=4):
    """A sparse problem whose rows differ in scale, so that β matters."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n)) * rng.gamma(1.0, size=(m, 1))
    signal = rng.uniform(-0.2, 0.2, n)
    signal[rng.choice(n, size, replace=False)] += rng.choice([-3.0, 2.0], size)
    return A, A @ signal + 0.1 * rng.standard_normal(m)


def double_edge_problem():
    """Has a drop, a double edge, and a column that wins, loses and wins again."""
    rng, scales = np.random.default_rng(507), np.geomspace(0.01, 10, 6)
    return rng.standard_normal((6, 9)) * scales[:, None], rng.standard_normal(6) * np.sqrt(scales)


def lasso_at(A, y, beta):
    """B_β and y_β in the basis of the SVD; at β = 0, the pLasso's."""
    U, s, Vt = np.linalg.svd(np.asarray(A, dtype=float), full_matrices=False)
    kept = s > 1e-13 * s[0]
    U, s, Vt = U[:, kept], s[kept], Vt[kept]
    roots = 1 / s if beta == 0 else 1 / np.sqrt(1 + s**2 / beta)
    return (roots * s)[:, None] * Vt, roots * (y @ U)


def lasso_violation(A, y, beta, alpha, u):
    B, z = lasso_at(A, y, beta)
    pull = (z - B @ u) @ B
    excess = np.where(u != 0, np.abs(pull - alpha * np.sign(u)), np.abs(pull) - alpha)
    scale = np.linalg.norm(B, axis=0).max() * max(np.linalg.norm(z), 1e-6 * np.linalg.norm(y))
    return excess.max() / (scale or 1.0)


def patterns(tiling):
    return {(tile.support, tile.signs) for tile in tiling.tiles}


def inner_beta(tile, share=0.43):
    low = tile.beta_min or min(tile.beta_max, 1.0) / 10
    high = tile.beta_max if tile.beta_max < np.inf else 10 * max(low, 1.0)
    return low * (high / low) ** share


def assert_valid(A, y, tiling, betas=(0, 0.3, 1.0, np.inf), tolerance=1e-7):
    """Every path is optimal and complete, and every tile has area."""
    for beta in betas:
        path = tiling.path(beta)
        for tile in path:
            lower, upper = tile.alpha_bounds(beta)
            for alpha in (lower, (lower + min(upper, 2 * lower)) / 2):
                assert (
                    lasso_violation(A, y, beta, alpha, tiling.solution(beta, alpha)[0]) < tolerance
                )
        first_knot = path[0].alpha_bounds(beta)[0]
        assert len(path[-1].support) >= tiling.max_support or lower <= 1e-9 * first_knot
    for tile in tiling.tiles:
        lower, upper = tile.alpha_bounds(inner_beta(tile))
        assert tile.beta_min < tile.beta_max * (1 - 1e-9)
        assert lower < upper * (1 - 1e-11)
    assert tiling.verify()


def joint_terms(A, y, support, beta, positive=False):
    """Return log p(support, y) at each g, from the covariance matrices themselves.

    With `positive`, each term has the chance that u > 0, from SciPy's multivariate t.
    """
    (m, n), columns, k = A.shape, A[:, list(support)], len(support)
    K = A @ A.T + beta * np.eye(m)
    G, c = columns.T @ np.linalg.solve(K, columns), columns.T @ np.linalg.solve(K, y)
    u = np.linalg.solve(G, c)
    sigma = np.sign(u) * (np.abs(u) >= 0.25 * np.abs(u).sum() / max(k, 1))
    chance = np.prod(np.where(sigma, 0.49, 0.02)) * (2 if k else 1)
    strengths, terms = np.geomspace(10, 1e20, 27), []
    # The rest weigh nothing, and would not fit in double precision.
    for strength in strengths[:10]:
        g, logs = strength / np.median(np.diag(A.T @ np.linalg.solve(K, A))), []
        for prior in (np.eye(k), 0.1 * np.eye(k) + 0.9 * np.outer(sigma, sigma)):
            C = K + g * columns @ prior @ columns.T
            squares = y @ np.linalg.solve(C, y)
            logs.append((-np.linalg.slogdet(C)[1] - m * np.log(squares)) / 2)
            if len(logs) == 1 and positive and k:
                shape = np.linalg.inv(G + np.eye(k) / g)
                t = multivariate_t(-shape @ c, shape * squares / m, df=m, seed=0)
                inside = 2**k * max(t.cdf(np.zeros(k), maxpts=2000), 1e-300)
        weight = strength**-0.25 / np.sum(strengths[: 27 if k else 10] ** -0.25)
        term = np.logaddexp(logs[0], logs[1] + np.log(chance)) + np.log(weight / 2)
        terms.append(term + (np.log(inside) if positive and k else 0))
    return np.array(terms) - np.log(comb(n, k)) + (k == 0)


def paste(text, namespace):
    """Type lines at the plain prompt, where a block needs a blank line to end, and raise errors."""
    pending = []
    for line in [*text.splitlines(), ""]:
        pending.append(line)
        if (code := codeop.compile_command("\n".join(pending))) is not None:
            exec(code, namespace)
            pending = []


@cache
def notebook_code(name):
    """Return a notebook's imports and its cells tagged `definitions`, as a module."""
    module = ModuleType(f"{name}_notebook")
    for cell in jupytext.read(Path(__file__).parents[1] / "notebooks" / f"{name}.py").cells:
        statements = ast.parse(cell.source).body if cell.cell_type == "code" else []
        if "definitions" not in cell.metadata.get("tags", ()):
            statements = [s for s in statements if isinstance(s, ast.Import | ast.ImportFrom)]
        exec(compile(ast.Module(statements, []), name, "exec"), vars(module))
    return module
