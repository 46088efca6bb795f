"""
Which digits should be labelled next?
=====================================

Labels are dear. ``select_pivots`` picks images that are unlike those we have (``start``), and
favours those of which the classifier is unsure (``weights``). The data are Alpaydin and Kaynak's
handwritten digits, from scikit-learn.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

import rpcfast
from rpcfast.sklearn import RPCClassifier

X, X_test, y, y_test = train_test_split(*load_digits(return_X_y=True), random_state=0)
A, counts = rpcfast.KernelMatrix(X), range(40, 201, 20)
shuffled = np.random.default_rng(0).permutation(len(X))

chosen, errors = rpcfast.select_pivots(A, counts[0], rng=0).pivots, []
for count in counts:
    ours, random = (
        RPCClassifier(random_state=0).fit(X[rows], y[rows]) for rows in (chosen, shuffled[:count])
    )
    errors.append([1 - model.score(X_test, y_test) for model in (ours, random)])
    print(f"{count} labels: {errors[-1][0]:.1%} wrong; with random ones, {errors[-1][1]:.1%}")
    unsure = 1 - ours.predict_proba(X).max(axis=1)
    chosen = rpcfast.select_pivots(A, count + 20, start=chosen, weights=unsure**2, rng=count).pivots

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
left.plot(counts, errors, "o-", label=["chosen by select_pivots", "chosen at random"])
left.set(xlabel="labels", ylabel="test error", ylim=0)
left.legend()
images = np.pad(X[chosen[-20:]].reshape(4, 5, 8, 8), [(0, 0), (0, 0), (1, 1), (1, 1)])
right.imshow(np.block([list(row) for row in images]), "gray_r")
right.set(title="The next 20 to label", xticks=[], yticks=[])
plt.show()
