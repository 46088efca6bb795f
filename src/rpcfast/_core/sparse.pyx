# Sparse points too wide to make dense: work only on the coordinates that a pair shares.

from libc.math cimport fabs


def shared_overlap(const Py_ssize_t[::1] row_starts, const Py_ssize_t[::1] features,
                   const double[::1] x, const Py_ssize_t[::1] feature_starts,
                   const Py_ssize_t[::1] landmarks, const double[::1] y, double[:, ::1] out):
    """out += the sum of |x| + |y| - |x - y|, for CSR points and CSC landmarks.

    The l1 distance is then |x|_1 + |y|_1 - out.
    """
    cdef Py_ssize_t row, i, j
    with nogil:
        for row in range(out.shape[0]):
            for i in range(row_starts[row], row_starts[row + 1]):
                for j in range(feature_starts[features[i]], feature_starts[features[i] + 1]):
                    out[row, landmarks[j]] += fabs(x[i]) + fabs(y[j]) - fabs(x[i] - y[j])
