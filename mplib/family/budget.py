"""The shortcuts that a family asks of the layers above it, each under its own name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Budget:
    """The defaults take no shortcut. No field changes a tile, but some change the choice."""

    # The family's own products.
    interpolate_tables: bool = False  # in t, in place of a transform for each t
    pool_width: float = 0.0  # eigenvalues within this in log λ count as one
    # The engine. These two affect only time.
    guess_at_panel_ends: bool = True  # besides the middle, for the first working set
    columns_per_entry: int = 8  # the most that this set has, for each entry of a support
    # A step through a tie counts once more for so many entries past max_support.
    tied_entries_per_step: float = float("inf")
    # The likelihood and the choice.
    hold_coefficients: bool = False  # fit u near the best β only, and not at every β
    beta_step: float = 0.0  # the best β is rounded to this step in log β
    beta_margin: float = 1.3  # "auto" goes this factor beyond the plausible β
    spare_depth: int | None = (
        None  # "auto" tiles this many entries, and one in so many, past its guess
    )
    shortlist: bool = False  # try only columns near the support and the peaks of its residual
    drop_first: bool = False  # the local search tries to drop an entry before it adds one
    check_influence: bool = True  # look for entries that rest on one row
    # How many values of β the posterior sums over, and a drawn boundary passes through.
    posterior_betas: int = 24
    drawn_betas: int = 120


# In a flat image every pixel ties, and the steps through that tie get ever dearer.
# Tiles far past the sources only fit the noise, and are very many.
PICTURE = Budget(tied_entries_per_step=16, spare_depth=10)
# On a large image each new β costs transforms, but the data fix β to a few percent whatever the
# support. The values are tuned on images, unless they say otherwise.
LARGE_PICTURE = Budget(
    interpolate_tables=True,
    pool_width=0.02,  # derived: a direction's fraction of the deviance errs by its square over 96
    guess_at_panel_ends=False,  # "auto" gives one narrow panel
    columns_per_entry=40,  # each entry comes with its neighbours
    tied_entries_per_step=PICTURE.tied_entries_per_step,
    hold_coefficients=True,
    beta_step=0.005,  # derived: half of what a megapixel resolves. Searches then meet a β again
    beta_margin=1.02,
    spare_depth=PICTURE.spare_depth,
    shortlist=True,
    drop_first=True,  # searches mostly shed spare entries, and that move is by far the cheapest
    check_influence=False,
    posterior_betas=3,
    drawn_betas=12,
)
