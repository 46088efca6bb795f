# Which instruction set's micro-kernels are in use.

from rpcfast._core.simd cimport rpc_available, rpc_table

cdef int chosen_table = 0


cdef const rpc_table *current_table(bint single) noexcept nogil:
    return rpc_available(chosen_table, single)


def instruction_sets():
    """The instruction sets that this processor can run, best first."""
    names = []
    while rpc_available(len(names), False) != NULL:
        names.append(rpc_available(len(names), False).name.decode())
    return names


def instruction_set():
    return current_table(False).name.decode()


def use_instruction_set(name):
    """Switch tables. Objects that already exist keep theirs."""
    global chosen_table
    chosen_table = instruction_sets().index(name)
