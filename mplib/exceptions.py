"""The errors and warnings that callers may want to catch or filter."""


class NotComputedError(ValueError):
    """A query lies outside the part of the (β, α) plane that was computed."""


class LimitError(ValueError):
    """A problem is larger than `mplib.limits` allows."""


class NonUniqueWarning(UserWarning):
    """Linearly dependent columns make the solution one of several."""


class PrecisionWarning(UserWarning):
    """Double precision cannot resolve part of the problem."""


class SupportSizeWarning(UserWarning):
    """The search, its limit, or the number of rows may have kept the chosen support too small."""


class MixingWarning(UserWarning):
    """The chains of `sample_posterior` disagree, so its probabilities are rough."""


class ModelWarning(UserWarning):
    """The data speak against the model of the noise, so the chosen support may be wrong."""
