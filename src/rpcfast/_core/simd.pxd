# The micro-kernels. kernels.h describes them.

cdef extern from "kernels.h" nogil:
    enum:
        RPC_ALIGNMENT
        RPC_MAX_WIDTH
        RPC_GRAM_ROWS
        RPC_BATCH
        RPC_AHEAD
        FEW_DIMENSIONS "RPC_FEW_DIMENSIONS"
        RPC_SQUARED
        RPC_MANHATTAN
        RPC_INNER
        RPC_BY_DRAWS
        RPC_BY_CLOCKS
        RPC_GREEDY

    ctypedef struct rpc_reduction:
        int metric
        int steep
        int normed
        Py_ssize_t count
        const Py_ssize_t *columns
        const void *weights
        const double *periods
        Py_ssize_t offset
        const double *origin

    ctypedef struct rpc_factor:
        int profile
        int reduction
        double stretch
        double parameters[2]
        int length
        double scale
        int by_column

    ctypedef struct rpc_kernel:
        int sparse
        int bounded
        Py_ssize_t dim
        Py_ssize_t depth
        int n_reductions
        int n_factors
        const rpc_reduction *reductions
        const rpc_factor *factors
        const void *centre

    ctypedef struct rpc_sparse_point:
        Py_ssize_t count
        const Py_ssize_t *columns
        const void *values

    ctypedef struct rpc_layout:
        Py_ssize_t stride
        int parts

    ctypedef struct rpc_side:
        const void *packed
        const void **points

    ctypedef struct rpc_observed:
        const char *points
        const char *noises
        const char *values
        Py_ssize_t point_stride, noise_stride, value_stride, output_stride

    ctypedef struct rpc_neighborhoods:
        const rpc_kernel *kernel
        Py_ssize_t count, size, outputs
        const Py_ssize_t *neighbors
        rpc_observed others, own
        const double *blocks
        double *weights
        double *surprises
        const double *importance
        double *by_noise
        double *by_kernel
        Py_ssize_t batch_stride

    ctypedef struct rpc_survey:
        int rule, parts
        void *column
        double scale
        Py_ssize_t count, diagonal_step
        const double *diagonal
        const double *weights
        double floor_share, least_floor
        double *residual
        double *budgets
        double wait
        double *merits
        double trace, peak, best
        int doubtful

    ctypedef struct rpc_summary:
        double trace, peak, least, lowest

    ctypedef struct rpc_table:
        const char *name
        int size
        int width
        int panel
        int tally_lanes
        int lanes
        void (*load)(void *, const void **, rpc_layout, Py_ssize_t) noexcept nogil
        void (*store)(const void *, void **, int, rpc_layout, Py_ssize_t,
                      Py_ssize_t) noexcept nogil
        void (*pack_points)(const rpc_kernel *, const void **, void *) noexcept nogil
        void (*pack_landmark)(const rpc_kernel *, const void *, Py_ssize_t, void *) noexcept nogil
        int (*entries)(const rpc_kernel *, rpc_side, rpc_side, Py_ssize_t, Py_ssize_t,
                       void *) noexcept nogil
        int (*gradient)(const rpc_kernel *, rpc_side, rpc_side, Py_ssize_t, const void *,
                        double *) noexcept nogil
        int (*krige)(const rpc_neighborhoods *) noexcept nogil
        int (*find_profile)(const char *) noexcept nogil
        void (*profile)(const rpc_factor *, void *, Py_ssize_t) noexcept nogil
        void (*column)(const rpc_kernel *, const void *, Py_ssize_t, Py_ssize_t, const void *,
                       void *) noexcept nogil
        void (*exp)(void *, Py_ssize_t) noexcept nogil
        int (*all_finite)(const void *, Py_ssize_t) noexcept nogil
        void (*solve)(void *, const void *, Py_ssize_t, Py_ssize_t, Py_ssize_t) noexcept nogil
        void (*subtract)(void *, const void *, Py_ssize_t, Py_ssize_t, Py_ssize_t,
                         Py_ssize_t) noexcept nogil
        void (*drain)(const void *, const double *, Py_ssize_t, Py_ssize_t, double *,
                      double *) noexcept nogil
        void (*tally)(const void *, int, Py_ssize_t, const double *, double *,
                      double *) noexcept nogil
        rpc_summary (*summarise)(const double *, Py_ssize_t, const double *, Py_ssize_t,
                                 Py_ssize_t) noexcept nogil
        void (*packed_column)(const rpc_kernel *, rpc_side, Py_ssize_t, rpc_side, Py_ssize_t,
                              void *) noexcept nogil
        void (*correct)(void *, const void *, const void *, Py_ssize_t, const void *, Py_ssize_t,
                        Py_ssize_t, const void *) noexcept nogil
        void (*sum_ahead)(void *, Py_ssize_t, const void *, Py_ssize_t, Py_ssize_t,
                          const void *) noexcept nogil
        void (*survey)(rpc_survey *) noexcept nogil
        Py_ssize_t (*first_at_least)(const double *, Py_ssize_t, Py_ssize_t, double) noexcept nogil
        void (*product)(const void *, Py_ssize_t, const void *, int, void *) noexcept nogil
        void (*gather)(const void *, Py_ssize_t, const void *, void *) noexcept nogil
        void (*gram)(const void *, Py_ssize_t, Py_ssize_t, Py_ssize_t, Py_ssize_t,
                     void *) noexcept nogil

    int rpc_find_metric(const char *)
    Py_ssize_t rpc_packed_size(const rpc_reduction *, int)
    Py_ssize_t rpc_column_offset(rpc_layout, Py_ssize_t)
    Py_ssize_t rpc_lower_offset(Py_ssize_t, Py_ssize_t)
    void rpc_prefetch(const char *, Py_ssize_t)
    const rpc_table *rpc_available(int, int)
    unsigned long rpc_flush_denormals()
    void rpc_restore_mode(unsigned long)
