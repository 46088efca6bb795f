"""
Why the pivots matter
=====================

The paper's Smile has 10,000 points, of which only 200 are in the eyes. Uniform pivots seldom land
there, however many are drawn. Greedy pivots go to whatever is least explained, even a lone point.
That works here, but wastes pivots on data with outliers. Random pivots go where most of the
*remaining* error is, and so serve in both cases.
"""

import matplotlib.pyplot as plt

import rpcfast

A, rules = rpcfast.gallery.smile(), ["uniform", "greedy", "rpcholesky"]
figure, axes = plt.subplots(1, 4, figsize=(13, 3.3), layout="constrained")

ranks, errors = range(10, 121, 10), {}
for rule, ax in zip(rules, axes, strict=False):
    approx = rpcfast.pivoted_cholesky(A, 40, rule=rule, rng=0)
    rpcfast.plot.pivots(A, approx, ax=ax).set(title=f"40 {rule} pivots")
    errors[rule] = [
        [rpcfast.pivoted_cholesky(A, k, rule=rule, rng=seed).trace_error for k in ranks]
        for seed in range(5)
    ]
    print(f"{rule:>10}: trace error {errors[rule][0][-1]:.0e} at rank {ranks[-1]}")

rpcfast.plot.error_curves(errors, ranks=ranks, ax=axes[3])
plt.show()
