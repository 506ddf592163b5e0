"""The likelihood: which supports are plausible. It knows nothing of tiles, nor is it in the paper.

If v and δ are normal, and β = var(δ)/var(v), then y ~ N(A_I u, τ²(DDᵀ + βI)). The inverse of that
covariance is the metric of Lemma 1, so the family answers all that is asked here.

    profile           the profile likelihood: the deviance of a support and a β
    judge             the posterior probability of a support
    significance      the t-test that each of its entries must pass
    moves             the local search
    message_passing   EM-VAMP and expectation propagation, which give it starts
    search            the choice: starts, the climb, the tests, and the most probable
    score             the score that orders the tiles
    joint             the judge's model on a grid of β, for the sampler
    sampler           draws from the posterior, in place of one best support
    residuals         the leave-one-out residual of each row
    diagnostics       checks of the model, from those residuals
    outliers          the search for outlying rows
    autocorrelation   the test for spurious regression between series
    prediction        the β for prediction, and the variance of a new sample

The constants here never change a tile. Each says whether it is derived or tuned, and can change
the selected support unless it affects only speed.
"""
