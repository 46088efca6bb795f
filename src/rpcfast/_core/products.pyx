# Products and scans that run on the calling thread alone.
#
# They serve the tile runner's threads, where a BLAS call would start threads of its own, and
# the only way to stop that is a limit on the whole process.

from libc.stdlib cimport calloc, free
from libc.string cimport memset

from rpcfast._core.dispatch cimport current_table
from rpcfast._core.numbers cimport allocate_aligned, free_aligned, get, put, round_up
from rpcfast._core.simd cimport (
    RPC_GRAM_ROWS, RPC_MAX_WIDTH, rpc_flush_denormals, rpc_layout, rpc_restore_mode, rpc_summary,
    rpc_table,
)
from rpcfast._core.tiles cimport column_bytes, tile_t
from rpcfast._core.views cimport aligned, doubles, indices, view_of, view_t


cdef char *pack_coefficients(const rpc_table *ops, view_t matrix) noexcept nogil:
    cdef Py_ssize_t i, j, panel = ops.panel
    cdef char *packed = <char *>calloc(round_up(matrix.columns, panel) * matrix.rows + 1, ops.size)
    cdef char *lane
    for j in range(matrix.columns if packed != NULL else 0):
        lane = packed + ((j - j % panel) * matrix.rows + j % panel) * ops.size
        for i in range(matrix.rows):
            put(ops, lane, i * panel, get(ops, matrix.data + i * matrix.row_stride, j))
    return packed


cdef void project(const char *values, const rpc_table *ops, const char *packed, Py_ssize_t depth,
                  Py_ssize_t first, Py_ssize_t count, Py_ssize_t outputs,
                  char *result) noexcept nogil:
    """result += a tile of `count` columns * those rows, from `first` on, of the coefficients."""
    cdef Py_ssize_t j = 0
    while j < outputs:
        ops.product(values, count, packed + (j * depth + first * ops.panel) * ops.size,
                    <int>min(ops.panel, outputs - j), result + j * column_bytes(ops))
        j += ops.panel


cdef void locate(const tile_t *tile, const rpc_table *ops, view_t array,
                 void **lines) noexcept nogil:
    """The rows of an array that go with a tile's lanes."""
    cdef int lane
    for lane in range(ops.width):
        lines[lane] = array.data + tile.positions[min(lane, tile.count - 1)] * array.row_stride


def matmul(left, right, out):
    """out = left @ right, for real arrays with contiguous rows."""
    left, right = aligned(left), aligned(right)
    cdef view_t a = view_of(left), b = view_of(right), target = view_of(out)
    cdef const rpc_table *ops = current_table(a.item == 4)
    cdef tile_t tile
    cdef Py_ssize_t start = 0
    cdef int lane
    cdef char *packed = pack_coefficients(ops, b)
    tile.values = allocate_aligned((b.rows + b.columns) * column_bytes(ops))
    cdef bint allocated = packed != NULL and tile.values != NULL
    cdef void *lines[RPC_MAX_WIDTH]
    cdef char *result = tile.values + b.rows * column_bytes(ops)
    with nogil:
        while allocated and start < a.rows:
            tile.count = <int>min(ops.width, a.rows - start)
            for lane in range(tile.count):
                tile.positions[lane] = start + lane
            locate(&tile, ops, a, lines)
            ops.load(tile.values, <const void **>lines, rpc_layout(1, 1), b.rows)
            memset(result, 0, b.columns * column_bytes(ops))
            project(tile.values, ops, packed, b.rows, 0, b.rows, b.columns, result)
            locate(&tile, ops, target, lines)
            ops.store(result, lines, tile.count, rpc_layout(1, 1), 0, b.columns)
            start += tile.count
    free(packed)
    free_aligned(tile.values)
    if not allocated:
        raise MemoryError


cdef void pack_row(view_t block, Py_ssize_t row, double scale, Py_ssize_t column, double *packed,
                   Py_ssize_t width, Py_ssize_t depth) noexcept nogil:
    """Copy a row of `block`, scaled and as doubles, to the packed columns from `column` on."""
    cdef const char *line = block.data + row * block.row_stride
    cdef Py_ssize_t i, run, done = 0, lane = column % width
    packed += (column - lane) * depth
    while done < block.columns:
        run = min(width - lane, block.columns - done)
        if block.item == 4:
            for i in range(run):
                packed[lane + i] = scale * (<const float *>line)[done + i]
        else:
            for i in range(run):
                packed[lane + i] = scale * (<const double *>line)[done + i]
        done += run
        packed += width * depth
        lane = 0


def gram_size(Py_ssize_t columns):
    """The order of the square array in which `gram` accumulates for this many columns."""
    return round_up(columns, current_table(False).width)


def gram(left, right, row_scales, out, bint flush, Py_ssize_t first, Py_ssize_t last, rows=None):
    """out += P'P in double precision, on and above the diagonal, for P = scales * [left, right].
    Only columns `first` to `last` of it, both multiples of the tile's width; and only those `rows`
    of P, if they are given."""
    if last == 0:
        return
    cdef const rpc_table *ops = current_table(False)
    left, right = aligned(left), aligned(right)
    cdef view_t a = view_of(left), b = view_of(right)
    cdef Py_ssize_t split = a.columns
    a.columns, b.columns = min(split, last), min(b.columns, last - split)
    cdef Py_ssize_t i, row, depth, start = 0, size = len(out), width = ops.width
    cdef Py_ssize_t count = a.rows if rows is None else len(rows)
    cdef const Py_ssize_t *index = indices(rows)
    cdef const double *scales = doubles(row_scales)
    cdef char *total = view_of(out).data
    cdef double *packed = <double *>allocate_aligned(RPC_GRAM_ROWS * size * sizeof(double))
    cdef unsigned long mode
    if packed == NULL:
        raise MemoryError
    with nogil:
        mode = rpc_flush_denormals() if flush else 0
        while start < count:
            depth = min(<Py_ssize_t>RPC_GRAM_ROWS, count - start)
            memset(packed + (last - width) * depth, 0, width * depth * sizeof(double))
            for i in range(depth):
                row = start + i if index == NULL else index[start + i]
                pack_row(a, row, scales[row], 0, packed + i * width, width, depth)
                pack_row(b, row, scales[row], split, packed + i * width, width, depth)
            ops.gram(packed, depth, size, first, last, total)
            start += depth
        if flush:
            rpc_restore_mode(mode)
    free_aligned(<char *>packed)


def all_finite(array):
    """Whether a real array with contiguous rows is free of NaN and infinity."""
    array = aligned(array)
    cdef view_t view = view_of(array)
    cdef const rpc_table *ops = current_table(view.item == 4)
    cdef Py_ssize_t i = 0
    cdef bint finite = True
    if view.row_stride == view.columns * view.item:
        view.rows, view.columns = 1, view.rows * view.columns
    with nogil:
        while finite and i < view.rows:
            finite = ops.all_finite(view.data + i * view.row_stride, view.columns)
            i += 1
    return finite


def summarise(diagonal, weights):
    """Of a vector of doubles: its weighted sum, its maximum, its least positive entry, and its
    minimum. The last is NaN unless all are finite. `weights` may be None."""
    diagonal = aligned(diagonal)
    cdef view_t view = view_of(diagonal)
    cdef view_t by = view_t(NULL, 0, 0, 0, 0, 0)
    if weights is not None:
        weights = aligned(weights)
        by = view_of(weights)
    cdef const rpc_table *ops = current_table(False)
    cdef Py_ssize_t size = sizeof(double)
    cdef rpc_summary found
    with nogil:
        found = ops.summarise(<const double *>view.data, view.row_stride // size,
                              <const double *>by.data, by.row_stride // size, view.rows)
    return found.trace, found.peak, found.least, found.lowest


def exp(values):
    """The micro-kernels' exp, in place."""
    cdef view_t view = view_of(values)
    current_table(view.item == 4).exp(view.data, view.rows)
