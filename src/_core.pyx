"""The native core: one extension, assembled from one file per job.

The loops know nothing of precision, which is a property of the micro-kernel table, and little
of complex numbers: a complex row of F is a real row of twice the length.
"""

include "dispatch.pxi"
include "numbers.pxi"
include "basis.pxi"
include "entries.pxi"
include "tiles.pxi"
include "sweep.pxi"
include "sieve.pxi"
include "race.pxi"
include "sampling.pxi"
include "objects.pxi"
include "plain.pxi"
include "products.pxi"
include "sparse.pxi"
