"""Choose one support from a tiling, by the likelihood or by a rule, and check the model."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mplib.base import validation
from mplib.base.arrays import Floats
from mplib.base.intervals import Span, join
from mplib.base.labels import Labels
from mplib.base.messages import Finding, PictureWords, Words
from mplib.exceptions import ModelWarning, SupportSizeWarning
from mplib.likelihood.diagnostics import diagnose, explained_share
from mplib.likelihood.moves import Moves, of_size
from mplib.likelihood.profile import Support
from mplib.likelihood.score import PenalisedScore, Score
from mplib.likelihood.search import Outcome, Search
from mplib.likelihood.significance import LEVEL
from mplib.old_pickles import Restorable
from mplib.selection.rules import Rule, best_by_rule, best_tile, scorer
from mplib.tiling.areas import inner_point
from mplib.tiling.result import Tiling, check_tiling

# The kinds of finding that are about the size of the support, and not about the model.
OF_SIZE = ("other_size", "past_limit", "at_limit", "nothing_stands_out")


@dataclass(frozen=True, eq=False, repr=False)
class Choice(Restorable):
    """A chosen support.

    Attributes
    ----------
    support : tuple
        The columns, sorted.
    u : array
        The sparse part, refitted without shrinkage. It is zero outside the support.
    v : array
        The dense part of that fit.
    parameters : tuple or None
        The selected regularization parameters (β, α), well inside the largest tile of the support.
        `tiling.solution(*choice.parameters)` has this support. None if the support is not a tile.
    beta : float
        The maximum-likelihood estimate of var(δ) / var(v), at which u and v are refitted. It need
        not lie in a tile of the support, so report `parameters` as the selected β and α.
    is_tile : bool
        Whether the support is in the tiling, and was not reached from elsewhere.
    ranking : DataFrame
        The choice, and then the tiles and other candidates by `score`: their log-likelihood at the
        choice's β, less a penalty for size if that is unknown, or else a rule's value. Where each
        is a tile stands in `beta_ranges`. The finalists of the search also have `log_odds`, their
        posterior log-odds against the choice.
    covariate_coef : array
        γ, with an entry for each covariate.
    doubts : tuple
        The text of each `ModelWarning` about this choice.
    findings : tuple
        What each warning found, as a value with its `kind`, `rows` and `columns`.
    outliers : tuple
        The positions of the rows that were set aside, sorted.
    """

    support: Support
    u: Floats
    v: Floats
    beta: float
    is_tile: bool
    ranking: pd.DataFrame
    covariate_coef: Floats = field(default_factory=lambda: np.zeros(0))
    doubts: tuple[str, ...] = ()
    outliers: tuple[int, ...] = ()
    findings: tuple[Finding, ...] = ()
    parameters: tuple[float, float] | None = None

    def __repr__(self) -> str:
        origin = "a tile" if self.is_tile else "not a tile"
        if self.parameters:
            origin = "parameters=(β={:.4g}, α={:.4g})".format(*self.parameters)
        return f"Choice(support={self.support}, {origin}, maximum-likelihood beta={self.beta:.3g})"


def select_support(
    tiling: Tiling,
    size: int | None = None,
    rule: str | Rule = "evidence",
    refine: bool = True,
    *,
    level: float = LEVEL,
    extra: Iterable[Any] = (),
) -> Choice:
    """Search for supports whose every entry passes its t-test, and choose the most probable.

    Parameters
    ----------
    size : int, optional
        The number of entries, if known. Otherwise any from 0 to `tiling.max_support`.
    rule : "evidence", "snr" or callable
        "evidence" goes by the model y ~ N(A_I u, τ²(AAᵀ + βI)). "snr" is the paper's
        min|u_I| / max|v|, and needs `size`. A callable is given (support, u, v), with u the
        least-squares fit on the support and v = A⁺(y − Au), and returns a score. Higher is better.
    refine : bool
        Search on from the best tile, one column at a time. For a matrix without `dense`, "evidence"
        also starts from message passing. With False, take the tile of the highest score.
    level : float
        Where the size is unknown, about the probability of one extra column, if the noise is normal
        and of one size and v is normal. A higher level finds more weak entries. It is no bound. It
        does not cover taking a column for a similar one, for which see `Posterior.credible_sets`.
        A noisier group of rows, or heavy tails in v, exceed it, and past 20 entries it grows in
        proportion to the size. On a small, tall table in which every column matters, all columns
        are reported, since none stands for the small effects.
    extra : list of supports
        Candidates of your own, which start searches and stand in the ranking. If a failed choice
        is corrected by `extra=[truth]`, the search was at fault, and otherwise the model.

    Returns
    -------
    Choice

    Warns
    -----
    ModelWarning
        If the fit shows outliers, an offset, rows that are not independent, an entry that
        rests on one row, or one that an extreme cell of A hides.
    SupportSizeWarning
        If `max_support` stands in the way, if the support does not have the `size` asked for, or
        if it is empty although the columns explain most of y.

    Examples
    --------
    >>> import numpy as np
    >>> import mplib
    >>> rng = np.random.default_rng(0)
    >>> A = rng.standard_normal((30, 60))
    >>> y = 3 * A[:, 7] - 2 * A[:, 40] + A @ rng.uniform(-0.1, 0.1, 60)
    >>> choice = mplib.select_support(mplib.support_tiling(A, y, max_support=5))
    >>> choice.support, choice.u[[7, 40]].round().tolist()
    ((7, 40), [3.0, -2.0])
    """
    shape = check_tiling(tiling).family.picture_shape or ()
    words = Words(Labels(tiling.row_labels, tiling.names), tiling.options)
    if len(shape) > 1:
        words = PictureWords(shape, tiling.options)
    choice = choose(tiling, size, rule, refine, level, extra, words)
    warn_of(choice.findings, words)
    return choice


def warn_of(findings: Iterable[Finding], words: Words) -> None:
    """Give a warning for each finding, in the name of the caller's caller."""
    for found in findings:
        category = SupportSizeWarning if found.kind in OF_SIZE else ModelWarning
        warnings.warn(words.tell(found), category, stacklevel=3)


def choose(
    tiling: Tiling,
    size: int | None,
    rule: str | Rule,
    refine: bool,
    level: float,
    extra: Iterable[Any],
    words: Words,
    check: Callable[[Support], list[Finding]] | None = None,
) -> Choice:
    """Do the work of `select_support` without its warnings, and with any other `check`."""
    check_rule(rule, size)
    if size is not None and validation.check_count("size", size) > tiling.search_limit:
        raise ValueError(f"size={size} exceeds the tiling's max_support={tiling.search_limit}.")
    level = validation.check_level("level", level)
    search = Search(tiling.family, tiling.search_range, tiling.search_limit, size, level)
    likelihood = search.likelihood
    score = PenalisedScore(likelihood, level) if size is None else Score(likelihood)
    extra = _check_extra(extra, tiling, size, score.largest)
    tiles = of_size(tiling.supports(), size)
    # Without the entries that no fit can have, such as negative ones under u ≥ 0.
    starts = [Moves(likelihood, search.beta(s), s).fittable(s) for s in extra]

    by_rule = None if rule == "evidence" else scorer(tiling.family, rule)
    if by_rule:
        outcome = Outcome(best_by_rule(search, by_rule, tiles, starts, refine))
    elif refine:
        outcome = search.run(tiles, starts, tiling.marginals)
    else:
        outcome = Outcome(best_tile(score, tiles, starts, size))
    support, beta = outcome.support, likelihood.likely_beta(outcome.support)

    u, v, gamma = likelihood.refit(support, beta)
    if check is None:
        of_model = diagnose(likelihood, support, beta, tiling.extreme_cells)
    else:
        of_model = check(support)
    doubts = tuple(map(words.tell, of_model))
    findings = (*_check_size(outcome, search, tiling), *of_model)
    ranked = list(dict.fromkeys([*tiles, *extra, support, *outcome.log_odds]))
    scores = by_rule(ranked) if by_rule else score.values(ranked, beta)
    ranking = _ranking(tiling, outcome, dict(zip(ranked, scores.tolist(), strict=True)))
    point = _parameters(tiling, support)
    checked = doubts, tiling.outliers, findings
    return Choice(support, u, v, beta, point is not None, ranking, gamma, *checked, point)


def narrowed(choice: Choice, tiling: Tiling, support: Support) -> Choice:
    """Return a choice with only a part of its support. The other entries of u move to v."""
    removed = [j for j in choice.support if j not in support]
    u, v = choice.u.copy(), choice.v.copy()
    v[removed] += u[removed]
    u[removed] = 0.0
    scores = dict(zip(choice.ranking.support, choice.ranking.score, strict=True))
    ranking = _ranking(tiling, Outcome(support), {support: np.nan} | scores)
    point = _parameters(tiling, support)
    choice = replace(choice, support=support, u=u, v=v, ranking=ranking)
    return replace(choice, is_tile=point is not None, parameters=point)


def _parameters(tiling: Tiling, support: Support) -> tuple[float, float] | None:
    tiles = [tile for tile in tiling.tiles if tile.support == support]
    return inner_point(tiling.geometry, tiles, tiling.beta_view) if tiles else None


def _check_extra(extra: Any, tiling: Tiling, size: int | None, largest: int) -> list[Support]:
    given = list(extra) if np.iterable(extra) else [extra]
    if not all(np.iterable(support) and not isinstance(support, str) for support in given):
        raise ValueError(f"extra must be a list of supports, such as [(3, 7)], not {extra!r}.")
    n, reduction = tiling.family.shape[1], tiling.family.reduction
    supports = [validation.check_support("Each of extra", s, n, tiling.names) for s in given]
    for support in supports:
        if size not in (None, len(support)):
            raise ValueError(f"extra has a support of {len(support)} entries, but size={size}.")
        if len(support) > largest:
            raise ValueError(
                f"extra has a support of {len(support)} entries, but these rows can score at most "
                f"{largest}."
            )
        if reduction is not None and not reduction.scales[list(support)].all():
            raise ValueError("extra has a column whose penalty_factor keeps it out of any support.")
    return supports


def check_rule(rule: Any, size: int | None) -> None:
    """Refuse a rule that is unknown, or that needs a size and has none."""
    if not callable(rule):
        validation.check_option("rule", rule, ("evidence", "snr"))
    if size is None and rule == "snr":
        raise ValueError('rule="snr" compares supports of one size: give size, or use "evidence".')


def _check_size(outcome: Outcome, search: Search, tiling: Tiling) -> list[Finding]:
    (support, _, past_limit), size, limit = outcome, search.size, tiling.search_limit
    if size is not None:
        return [Finding("other_size", sizes=(len(support), size))] * (len(support) != size)
    if not limit:
        return []
    if past_limit:
        return [Finding("past_limit", sizes=(limit, past_limit, search.limit_for(past_limit)))]
    if limit <= len(support) < tiling.family.candidate_count:
        return [Finding("at_limit", sizes=(limit,))]
    if not support and (share := explained_share(search.likelihood)) > 0.5:
        return [Finding("nothing_stands_out", sizes=(min(share, 0.99),))]
    return []


def _ranking(tiling: Tiling, outcome: Outcome, scores: dict[Support, float]) -> pd.DataFrame:
    ranges: dict[Support, list[Span]] = defaultdict(list)
    for tile in tiling.tiles:
        ranges[tile.support].append((tile.beta_min, tile.beta_max))
    ranked = sorted(scores, key=lambda other: (other != outcome.support, -scores[other]))
    columns = {
        "support": ranked,
        "names": [tuple(tiling.names[j] for j in s) for s in ranked] if tiling.names else None,
        "size": [len(other) for other in ranked],
        "score": [scores[other] for other in ranked],
        "is_tile": [other in ranges for other in ranked],
        "beta_ranges": [tuple(join(ranges.get(other, ()))) for other in ranked],
        "log_odds": [outcome.log_odds.get(other, np.nan) for other in ranked],
    }
    return pd.DataFrame({name: column for name, column in columns.items() if column})
