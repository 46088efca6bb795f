"""What every result has in common."""

import dataclasses
from typing import Any, ClassVar


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A frozen record with a one-line ``repr``. Only its fields are pickled, never its caches."""

    _shown: ClassVar[tuple[str, ...]] = ()

    def __repr__(self) -> str:
        values = ((name, getattr(self, name)) for name in self._shown)
        shown = (f"{n}={v:.3g}" if isinstance(v, float) else f"{n}={v!r}" for n, v in values)
        return f"{type(self).__name__}({', '.join(shown)})"

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
