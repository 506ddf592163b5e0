# ---
# jupyter:
#   jupytext:
#     formats: ipynb,py:percent
#     notebook_metadata_filter: -jupytext.text_representation
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Point sources in a picture
#
# **Which points of light stand on a smooth background?** This is *sparse deconvolution*, and the
# model is $y = Au + Dv + \delta$. Here $u$ holds the sources, and $A$ blurs each by the *point
# spread function* of the telescope, which we take to be a Gaussian kernel. $D$ blurs the small,
# dense $v$ much more widely, which makes the background, and δ is noise. Other terms are in the
# [glossary](../docs/glossary.md).
#
# As matrices, $A$ and $D$ would have a row and a column for each pixel. But both are convolutions,
# and one cosine transform makes both diagonal, so no matrix is needed.
#
# This notebook demonstrates the paper's outlook, and is no photometry package. On a real frame,
# bright stars and galaxies do not fit one Gaussian kernel. Their residuals pass for noise, and
# faint stars are lost. Use [photutils](https://photutils.readthedocs.io) for that work. To try a
# picture all the same:
#
# ```sh
# python tasks.py run pictures -p picture=sky.tif
# ```

# %% tags=["parameters"]
picture: str = ""  # a .npy, TIFF or PNG file; by default a simulated sky
source_width: float = None  # a point source's standard deviation in pixels; by default measured
background_width: float = None  # that of the background's smoothing; by default three times as much
max_support: int = 200  # the most pixels to choose; a bright source takes up to four
level: float = 0.02  # about the probability of one false source; higher finds more
trials: int = 10  # simulated fields of each kind, or a range as 50:100
reuse_stored: bool = True  # take those from figures/data
output: str = ""  # the folder for the results; by default runs/pictures

# %% jupyter={"source_hidden": true} tags=["hide-input"]
import textwrap
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mplib
from mplib.experiments import figures
from mplib.experiments.parsing import as_trials
from mplib.studies import pictures_fields, pictures_rivals
from mplib.workflow import Workspace, committed

space = Workspace("pictures", output, reuse_stored)

# %% [markdown]
# ## The whole method
#
# On a simulated field, whose sources lie exactly on pixels:

# %%
field = pictures_fields.star_field((128, 128), count=20, seed=0)
blur = mplib.Convolution(pictures_fields.gaussian_kernel(1.5), (128, 128))
smoothing = mplib.Convolution(pictures_fields.gaussian_kernel(8.0), (128, 128))

tiling = mplib.support_tiling(blur, field.picture, 30, "auto", dense=smoothing, positive=True)
choice = mplib.select_support(tiling)

found, false = pictures_fields.matched(choice.support, field.support, (128, 128))
print(f"{found} of 20 sources found within a pixel, and {false} false.")

# %% [markdown]
# ## From pixels to sources
#
# Real stars lie between pixels, and the fit then shares each among a few neighbours. So we merge
# the chosen pixels that are too close to tell apart. Each source goes to `pictures.csv` once, with
# its centroid, its peak and its whole flux. The fit has a constant level too. Unless you give
# `source_width`, we measure the width of the bright sources and fit again with it. A hot or dead pixel
# gets the median of its neighbours. The notes below the count say if either happened.

# %% jupyter={"source_hidden": true} tags=["hide-input", "preflight"]
from mplib.studies.pictures import SourceSearch
from mplib.studies.pictures_fields import sky

example = sky((96, 120), count=25, seed=0, brightness=(15, 60), widths=(1.0, 3.0))
given = {"picture": picture, "max_support": max_support, "level": level}
given |= {"source_width": source_width, "background_width": background_width}
search = SourceSearch(given, example.picture)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
notes = search.fit(progress=bool(picture))
sources, parts = search.table(), search.parts()
space.save(sources, "pictures")
print(f"{len(sources)} sources in {' × '.join(map(str, search.picture.shape))} pixels.")
if not picture:
    true = pictures_rivals.hits(sources[["row", "column"]].to_numpy(), example.places).sum()
    print(f"Of the {len(example.places)} simulated stars, {true} are among them.")
for note in notes:
    print(textwrap.fill(f"- {note}", 88, subsequent_indent="  "))
sources.head(5).round(1)

# %% alt="Four panels: the picture, its point sources, its smooth background, and the residual, which is mostly noise." jupyter={"source_hidden": true} tags=["hide-input"]
low, high = np.quantile(search.picture, [0.01, 0.995])
reach = np.quantile(np.abs(parts["residual"]), 0.998)
scales = [(low, high), (0, high - low), (low, high), (-reach, reach)]

figure, axes = plt.subplots(2, 2, figsize=(6.5, 5.6))
for ax, (title, image), scale in zip(axes.flat, parts.items(), scales, strict=True):
    colours = "RdBu_r" if title == "residual" else "gray"
    figure.colorbar(ax.imshow(image, colours, vmin=scale[0], vmax=scale[1]), shrink=0.8)
    ax.set(title=title, xticks=[], yticks=[])
axes[0, 1].plot(sources.column, sources.row, ".", color="#E69F00", ms=1.5)
space.save(figure, "decomposed")

# %% [markdown]
# If the model holds, the residual is plain noise, whose spread does not change with the brightness.
# In the tiling the bands are nearly level: over the plausible range of β, the pixels enter in
# almost the same order.

# %% alt="On the left, the tiling of the picture: many thin, nearly level bands. On the right, the spread of the residual against the fitted brightness." jupyter={"source_hidden": true} tags=["hide-input"]
fitted = (search.picture - parts["residual"]).ravel()
edges = np.unique(np.quantile(fitted, [0, 0.25, 0.5, 0.75, 0.9, 0.97, 0.99, 0.997]))
pixels = pd.DataFrame({"fitted": fitted, "residual": parts["residual"].ravel()})
bins = pixels.groupby(np.digitize(fitted, edges))

figure, axes = plt.subplots(1, 2, figsize=(6.5, 2.8), width_ratios=(3, 2))
mplib.plot_tiling(search.tiling, axes[0])
axes[1].plot(bins.fitted.mean(), bins.residual.std(), "o-")
axes[1].set(xlabel="fitted brightness", ylabel="spread of the residual", ylim=(0, None))
space.save(figure, "picture_tiling")

# %% [markdown]
# ## Against source finders
#
# Two rivals come from photutils, after its `Background2D` has removed the background.
# `DAOStarFinder` looks for peaks. `IterativePSFPhotometry` is made for crowded fields: it fits
# neighbouring stars together, subtracts them, and looks again. The third is the *matched filter*,
# which takes the peaks of the best linear filter for one source, and is told the true β.
#
# The fields have 128 × 128 pixels. The stars lie between pixels and have the wide wings of a Moffat
# profile, while every method assumes a Gaussian of the same width at half its height. The
# background follows our model, which favours us. *Brightness* is a star's size in standard errors,
# if it stood alone on a flat sky. A detection is true if it lies within two pixels of a star that
# no other detection has claimed.
#
# `mplib` runs as it does above. The rivals get an oracle. In each field they take the lowest
# threshold at which they have no more false detections than `mplib`, and the best of twelve
# settings for `DAOStarFinder`, or of four for the other. The matched filter also runs without that
# oracle, at the threshold of our own first test.

# %% alt="Three panels, from sparse to crowded fields, of the share of sources that mplib and three rivals find against their brightness." jupyter={"source_hidden": true} tags=["hide-input"]
cases = product([15, 60, 150], [(3, 5), (5, 8), (8, 20), (20, 50)], as_trials(trials))
wanted = pd.DataFrame(
    [(count, *sizes, seed) for count, sizes, seed in cases], columns=pictures_rivals.SETTING
)
detections = committed.rows_for(space, "detections.csv", wanted, pictures_rivals.compare_finders)
space.save(detections, "detections")

detections["brightness"] = detections.faintest.map(str) + "–" + detections.brightest.map(str)
methods = ["mplib", "DAOStarFinder", "IterativePSFPhotometry", "matched filter"]
methods += ["matched filter, no oracle"]
shares = detections.assign(**{name: detections[name] / detections.sources for name in methods})
groups = shares.groupby(["sources", "brightness"], sort=False)[[*methods, "false", "its false"]]
means, errors = groups.mean(), groups.sem()

looks = [("o-", figures.OURS), ("s--", "#0072B2"), ("D-.", "#117733"), ("^:", "0.4"), ("v:", "0.7")]
figure, axes = plt.subplots(1, 3, figsize=(6.5, 2.7), sharey=True)
for ax, count in zip(axes, (15, 60, 150), strict=True):
    for name, (marker, colour) in zip(methods, looks, strict=True):
        rates, error = means.loc[count, name], 2 * errors.loc[count, name]
        ax.errorbar(rates.index, rates, error, fmt=marker, color=colour, ms=4, label=name)
    ax.set(title=f"{count} sources", xlabel="brightness", ylim=(0, 1.03))
axes[0].set_ylabel("share found")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
space.save(figure, "detections")
means.rename(
    columns={"false": "our false ones in a field", "its false": "those of the last"}
).round(2)

# %% [markdown] tags=["finding"]
# *At the default parameters:*
#
# **`mplib` finds more of the bright stars, above all in crowded fields.** With 150 stars of 8
# standard errors or more, it finds 0.87 to 0.92 of them, and the best rival 0.70 to 0.82. With 15
# stars, the best rival is within 0.04. The wings of bright stars cost it up to 1.4 false sources in
# a field.
#
# **It loses on faint stars.** At 3 to 5 standard errors it finds 0.06 to 0.10, `DAOStarFinder` 0.09
# to 0.13, and the matched filter 0.23 to 0.32. That filter also wins at 5 to 8, unless the field is
# crowded. Its lead is the oracle's threshold: at that of our own test it finds 0.07 to 0.11 of the
# faintest stars, and no more than `mplib` of the others. A higher `level` lowers our threshold.
#
# The tools of photutils are made for real backgrounds and point spread functions, which these
# fields do not test, and an expert may tune them further.
