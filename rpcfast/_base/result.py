"""What every result has in common."""

import abc
import dataclasses
import typing
from typing import Any, ClassVar


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A frozen record with a one-line ``repr``. Only its fields are pickled, never its caches.

    A field declares how it is stored, as ``Annotated[Array, "entry N k"]``: its type, then its
    axes. An axis has one length throughout a file; one marked "?" is in all such fields or in
    none. "entry" is the type of the kernel's entries. A change to these needs a new format.
    """

    _shown: ClassVar[tuple[str, ...]] = ()

    def __repr__(self) -> str:
        values = ((name, getattr(self, name)) for name in self._shown)
        shown = (f"{n}={v:.3g}" if isinstance(v, float) else f"{n}={v!r}" for n, v in values)
        return f"{type(self).__name__}({', '.join(shown)})"

    @classmethod
    def _layouts(cls) -> dict[str, str]:
        fields = [f for f in dataclasses.fields(cls) if hasattr(f.type, "__metadata__")]
        return {field.name: typing.get_args(field.type)[1] for field in fields}

    @classmethod
    def _kinds(cls) -> dict[str, type["Result"]]:
        """The results that this package returns, by name."""
        ours = cls.__module__.startswith("rpcfast.") and abc.ABC not in cls.__bases__
        kinds = {cls.__name__: cls} if ours and cls._layouts() else {}
        for kind in cls.__subclasses__():
            kinds |= kind._kinds()
        return kinds

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
