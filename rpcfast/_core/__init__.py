"""The native core, gathered from the Cython modules in src/. The stub beside this file types it.

The loops know nothing of precision, which is a property of the micro-kernel table, and little
of complex numbers: a complex row of F is a real row of twice the length.
"""

from .basis import *
from .clocks import *
from .columns import *
from .dispatch import *
from .local import *
from .objects import *
from .passes import *
from .plain import *
from .products import *
from .rows import *
from .sampling import *
from .signature import *
from .sketch import *
from .stacks import *
from .triangle import *
