# Numbers and memory in a table's precision.

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, malloc, realloc
from libc.string cimport memset

from rpcfast._core.simd cimport RPC_ALIGNMENT, rpc_table


cdef inline double get(const rpc_table *ops, const void *values, Py_ssize_t i) noexcept nogil:
    if ops.size == 4:
        return (<const float *>values)[i]
    return (<const double *>values)[i]


cdef inline void put(const rpc_table *ops, void *values, Py_ssize_t i,
                     double value) noexcept nogil:
    if ops.size == 4:
        (<float *>values)[i] = <float>value
    else:
        (<double *>values)[i] = value


cdef inline double epsilon(const rpc_table *ops) noexcept nogil:
    return FLT_EPSILON if ops.size == 4 else DBL_EPSILON


cdef inline Py_ssize_t round_up(Py_ssize_t value, Py_ssize_t multiple) noexcept nogil:
    return (value + multiple - 1) // multiple * multiple


cdef inline char *allocate_aligned(Py_ssize_t size) noexcept nogil:
    """The byte before the block holds its distance from what malloc gave."""
    cdef char *raw = <char *>malloc(size + RPC_ALIGNMENT)
    if raw == NULL:
        return NULL
    cdef int shift = RPC_ALIGNMENT - <int>(<size_t>raw % RPC_ALIGNMENT)
    raw[shift - 1] = <char>shift
    return raw + shift


cdef inline void free_aligned(char *block) noexcept nogil:
    if block != NULL:
        free(block - (block - 1)[0])


cdef inline bint grow(void *pointer, Py_ssize_t old, Py_ssize_t new) noexcept nogil:
    """Extend the block at *pointer with zeros; it stays valid on failure."""
    cdef char *block = <char *>realloc((<void **>pointer)[0], new + 1)
    if block == NULL:
        return False
    memset(block + old, 0, new - old)
    (<void **>pointer)[0] = block
    return True


cdef inline uint64_t scramble(uint64_t z) noexcept nogil:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    z *= 0x9E3779B97F4A7C15ULL
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)
