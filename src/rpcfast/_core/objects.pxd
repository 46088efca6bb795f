from rpcfast._core.data cimport basis_t


cdef class Basis:
    cdef basis_t native
    cdef list keep
