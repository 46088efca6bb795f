"""
A diverse top k
===============

A search for images like one handwritten 7 returns near copies of it. Greedy pivots rerank the
results: each next item has the largest squared quality times the part of it that the earlier items
do not explain. So the items are still good, but unlike each other.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits

import rpcfast

images = load_digits().data
centred = images - images.mean(axis=0)
similar = rpcfast.KernelMatrix(centred, "cosine")

query = 7
likeness = similar.block(slice(None), [query])[:, 0]
quality = np.exp(2 * likeness)  # a larger factor cares more for likeness, and less for variety
results = {
    "most alike": np.argsort(-likeness)[:10],
    "diverse": rpcfast.select_pivots(similar, 10, rule="greedy", weights=quality**2).pivots,
}

figure, rows = plt.subplots(2, 10, figsize=(10, 2.4), layout="constrained")
for (name, items), axes in zip(results.items(), rows, strict=True):
    among = similar.block(items, items)[np.triu_indices(10, 1)].mean()
    print(f"{name}: cosine {likeness[items].mean():.2f} with the query, {among:.2f} among them")
    for item, ax in zip(items, axes, strict=True):
        ax.imshow(images[item].reshape(8, 8), cmap="gray_r")
        ax.set(xticks=[], yticks=[])
    axes[0].set_ylabel(name)
plt.show()
