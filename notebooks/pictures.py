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
# # Point sources in an image
#
# **A convolution can be tiled without its matrix, so the method extends to images.** The paper names images as future
# work. This notebook shows the idea on a simulated field of point sources on a smooth background, a problem known as
# *sparse deconvolution*.
#
# The model is $y = Au + Dv + \delta$. The sparse $u$ holds the sources, and $A$ blurs each source with the *point
# spread function*, here a Gaussian kernel. $D$ blurs the small, dense $v$ with a much wider kernel, which gives the
# background, and δ is noise. As matrices, $A$ and $D$ would have a row and a column for each pixel. But one cosine
# transform diagonalizes both convolutions, and `mplib.Convolution` works in that basis.
#
# This is a demonstration, and not a tool for photometry. Real stars lie between pixels and do not fit one known kernel,
# so the residuals of bright sources hide faint ones. For real images, use [photutils](https://photutils.readthedocs.io).
# The [glossary](../docs/glossary.md) defines the terms.

# %% tags=["parameters"]
source_width: float = 1.5  # the standard deviation of the point spread function, in pixels
background_width: float = 8.0  # that of the kernel that smooths the background
max_support: int = 30  # the most pixels to select
level: float = 0.02  # about the probability of one false source; higher finds more
output: str = ""  # the folder for the results; by default runs/pictures

# %% [markdown]
# ## A simulated image
#
# The image has 128 × 128 pixels and 20 sources, each 8 to 20 times as strong as the noise.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.signal.windows import gaussian

import mplib
from mplib.workflow import Workspace

space = Workspace("pictures", output)
SHAPE, PIXELS = (128, 128), 128**2


def gaussian_blur(width: float) -> mplib.Convolution:
    window = gaussian(2 * int(np.ceil(4 * width)) + 1, width)
    return mplib.Convolution(np.outer(window, window) / (window @ window), SHAPE)


rng = np.random.default_rng(0)
blur, smoothing = gaussian_blur(source_width), gaussian_blur(background_width)
truth, u = rng.choice(PIXELS, 20, replace=False), np.zeros(PIXELS)
u[truth] = rng.uniform(8, 20, 20)
image = blur @ u + smoothing @ rng.normal(0, 5, PIXELS) + rng.standard_normal(PIXELS)

# %% [markdown]
# ## Tiling and selection
#
# An image determines β closely, so `"auto"` tiles only a narrow range of β. Sources are positive, which
# `positive=True` enforces.

# %%
tiling = mplib.support_tiling(blur, image, max_support, "auto", dense=smoothing, positive=True)
choice = mplib.select_support(tiling, level=level)

rows, columns = np.unravel_index(np.array(choice.support, dtype=int), SHAPE)
sources = pd.DataFrame({"row": rows, "column": columns, "size": choice.u[list(choice.support)]})
space.save(sources, "pictures")

true_rows, true_columns = np.unravel_index(truth, SHAPE)
is_near = (abs(rows[:, None] - true_rows) <= 1) & (abs(columns[:, None] - true_columns) <= 1)
print(f"{len(sources)} pixels are selected.")
print(f"{is_near.any(axis=0).sum()} of the {len(truth)} sources are within one pixel of them.")

# %% [markdown]
# The fit splits the image into sources, background and residual. If the model holds, the residual is white noise.

# %% alt="Four panels: the image, its point sources, its smooth background, and the residual, which is noise." tags=["figure"]
parts = {"image y": image, "sources Au": blur @ choice.u, "background Dv": smoothing @ choice.v}
parts["residual"] = image - parts["sources Au"] - parts["background Dv"]

figure, axes = plt.subplots(2, 2, figsize=(6.5, 5.4))
for ax, (title, part) in zip(axes.flat, parts.items(), strict=True):
    figure.colorbar(ax.imshow(part.reshape(SHAPE), "gray"), shrink=0.8)
    ax.set(title=title, xticks=[], yticks=[])
axes[0, 1].plot(true_columns, true_rows, "o", mfc="none", mec="#D55E00", ms=9, label="true source")
axes[0, 1].legend(loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False)
space.save(figure, "decomposed")

# %% [markdown]
# The tiles are nearly horizontal bands: over the plausible range of β, the pixels enter the active set in almost the same order.
# The [performance](performance.ipynb) notebook measures the cost up to a megapixel.

# %% alt="The tiling of the image: many thin, nearly horizontal bands." tags=["figure"]
space.save(mplib.plot_tiling(tiling).figure, "picture_tiling")
