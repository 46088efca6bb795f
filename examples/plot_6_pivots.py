"""
Why the pivots are random
=========================

Both matrices are from the paper, and have 10,000 points. Only 200 of the Smile's are in its eyes,
so uniform pivots seldom land there. Greedy pivots go to whatever is least explained. That finds the
eyes, but on the Spiral it spends pivot after pivot on lone points. Random pivots go where most of
the *remaining* error is, and so serve both.
"""

import matplotlib.pyplot as plt

import rpcfast

matrices = {"Smile": rpcfast.gallery.smile(), "Spiral": rpcfast.gallery.spiral()}
rules = ["uniform", "greedy", "rpcholesky"]
ranks = range(10, 121, 10)
figure, rows = plt.subplots(2, 4, figsize=(13, 6.4), layout="constrained")

for (name, A), axes in zip(matrices.items(), rows, strict=True):
    errors = {}
    for rule, ax in zip(rules, axes, strict=False):
        approx = rpcfast.pivoted_cholesky(A, 40, rule=rule, rng=0)
        rpcfast.plot.pivots(A, approx, ax=ax).set(title=f"40 {rule} pivots", xticks=[], yticks=[])
        errors[rule] = [
            [rpcfast.pivoted_cholesky(A, k, rule=rule, rng=seed).trace_error for k in ranks]
            for seed in range(5)
        ]
        print(f"{name}, {rule}: trace error {errors[rule][0][-1]:.2g} at rank {ranks[-1]}")
    rpcfast.plot.error_curves(errors, ranks=ranks, ax=axes[3]).set(title=name)
plt.show()
