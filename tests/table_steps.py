"""Levels as text, and the first step of a table's fit, for tests that look at the later ones."""

import numpy as np

from rpcfast.tables._layout import laid_out


def as_text(codes):
    return np.char.add("level ", codes.astype(str)).astype(object)


def prepared(kind, X, y):
    records = laid_out(X, y, np.ones(len(y)))[1]
    task = kind.of(records)
    return task, records, task.holdout(records, np.random.default_rng(0))
