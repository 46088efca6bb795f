"""
Fill the holes in an elevation map
==================================

Terrain has detail at every scale, which no low rank can hold. With ``neighbors="auto"``, each
prediction also draws on the nearest known points. The map is matplotlib's sample of the Jacksboro
fault. We keep a third of its cells, and cut out three round holes.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data

import rpcfast
from rpcfast.kernels import Matern

metres = get_sample_data("jacksboro_fault_dem.npz")["elevation"][:240, :300].astype(float)
cells = np.argwhere(np.ones(metres.shape))
known = np.random.default_rng(0).random(len(cells)) < 1 / 3
for centre in [(60, 70), (170, 140), (90, 230)]:
    known &= np.hypot(*(cells - centre).T) > 18

A = rpcfast.KernelMatrix(cells[known], Matern(nu=2.5) + Matern(nu=0.5))
gp = rpcfast.gaussian_process(A, metres.ravel()[known], 500, neighbors="auto", rng=0)
mean, std = gp.predict(cells, return_std=True)

errors = abs(mean - metres.ravel())[~known]
inside = errors < 1.96 * np.sqrt(std[~known] ** 2 + gp.noise)
print(f"Known cells: {known.sum():,}. Neighbours in each prediction: {gp.neighbors}.")
print(f"Median error on the others: {np.median(errors):.1f} m")
print(f"Inside the 95% interval: {inside.mean():.1%}")

figure, axes = plt.subplots(1, 3, figsize=(12, 3.2), layout="constrained")
maps = {"Known": np.where(known, metres.ravel(), np.nan), "Filled": mean, "Standard deviation": std}
for ax, (title, values) in zip(axes, maps.items(), strict=True):
    image = ax.imshow(values.reshape(metres.shape), "magma" if values is std else "viridis")
    figure.colorbar(image, label="metres", shrink=0.8)
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
