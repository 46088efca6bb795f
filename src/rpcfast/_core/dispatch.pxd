from rpcfast._core.simd cimport rpc_table


cdef const rpc_table *current_table(bint single) noexcept nogil
