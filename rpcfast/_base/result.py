"""What every result has in common."""

import abc
import dataclasses
import typing
from typing import Any, ClassVar, Self


class StoredField(typing.NamedTuple):
    """How a field is stored."""

    field: str
    #: Its name in a file.
    key: str
    text: str
    hint: Any
    optional: bool


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A frozen record with a one-line ``repr``. Only its fields are pickled, never its caches.

    A field declares how it is stored, as ``Annotated[Array, "entry N k"]``: its type, then its
    axes. An axis has one length throughout a file; one marked "?" is in all such fields or in
    none. A field that may be None is left out of the file when it is. The type "part" is a nested
    result, which shares the fields that have the names of its owner's. storage/_reader.py has
    the other types. A change to any of this needs a new format.
    """

    _shown: ClassVar[tuple[str, ...]] = ()

    def __repr__(self) -> str:
        values = ((name, getattr(self, name)) for name in self._shown)
        shown = (f"{n}={v:.3g}" if isinstance(v, float) else f"{n}={v!r}" for n, v in values)
        return f"{type(self).__name__}({', '.join(shown)})"

    @classmethod
    def _of(cls, fields: dict[str, Any]) -> Self:
        """From all its fields, in a tenth of the time that a frozen class's constructor takes."""
        result = object.__new__(cls)
        result.__dict__.update(fields)
        return result

    @classmethod
    def _layouts(cls) -> list[StoredField]:
        layouts = []
        for field in dataclasses.fields(cls):
            hint, text = typing.get_args(field.type)
            optional = type(None) in typing.get_args(hint)
            layouts.append(StoredField(field.name, field.name.lstrip("_"), text, hint, optional))
        return layouts

    @classmethod
    def _kinds(cls) -> dict[str, type["Result"]]:
        """This class's concrete kinds in this package, by name."""
        ours = cls.__module__.startswith("rpcfast.") and abc.ABC not in cls.__bases__
        kinds = {cls.__name__: cls} if ours and dataclasses.fields(cls) else {}
        for kind in cls.__subclasses__():
            kinds |= kind._kinds()
        return kinds

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
