"""The geometry: which supports exist, and where. Read `mplib/reference.py` first.

The engine computes the same tiles as the reference. Each step of that has a faster equal here:

    reference        engine                  why it is faster
    ---------------  ----------------------  ------------------------------------------------------
    lasso_problem    mplib.family            a new β changes only a diagonal weight
    kkt_conditions   panels, elimination     polynomials in t interpolate p and q from a few solves
                     screening, conditions   most columns cannot end a tile, and are passed over
    next_knot        boundaries              all tiles of one size are compared in one array
    envelope         boundaries, chebyshev   a change of winner is a root, so no grid is needed
    tiling           tracing, search         a layer of tiles at a time, on all panels at once

`search` drives the rest:

    guess the working sets ──> trace the tiles ──> check against all columns ──> pieces
         (screening)             (tracing)               (screening)
              ^                                               │ a column came too close
              └───────────────────────────────────────────────┘

`signed_supports` encodes the paper's (I, σ), and `degeneracy` words the warnings. The terms:

    threshold     α in the family's metric, which bounds the correlations: α (β + λ_max)/β
    working set   the columns that are traced on a panel
    span          any interval of β, or of its coordinate t
    panel         one of the spans into which the range of t is cut for interpolation
    piece         a tile on a span within one panel, with one child all along
    open piece    a tile on such a span before its children are known; tracing cuts it into pieces

Each constant says whether it is derived or tuned. Unless it affects only speed, a wrong value can
change a tile. "The benchmark" is `python tasks.py benchmark`.
"""
