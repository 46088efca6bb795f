"""The first step of a table's fit, for the tests that look at the later ones."""

import numpy as np

from rpcfast.tables._layout import laid_out


def prepared(kind, X, y):
    records = laid_out(X, y, np.ones(len(y)))[1]
    task = kind.of(records)
    return task, records, task.holdout(records, np.random.default_rng(0))
