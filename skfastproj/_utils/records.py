"""Private objects as plain data, so that stored models do not name private classes."""

import dataclasses
from typing import Any, ClassVar

_KIND = "__skfastproj__"


class Record:
    """A dataclass that is stored as its fields, under a name that never changes."""

    _classes: ClassVar[dict[str, type]] = {}
    _kind: ClassVar[str]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind is not None:
            cls._kind = kind
            Record._classes[kind] = cls

    def __reduce__(self) -> tuple[Any, ...]:
        # Tasks sent to workers carry the fields, and none of the cached tables.
        return from_plain, (to_plain(self),)


def to_plain(value: Any) -> Any:
    """Replace records by dictionaries, inside tuples and records too."""
    if type(value) is tuple:
        return tuple(map(to_plain, value))
    if isinstance(value, Record) and dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        return {_KIND: value._kind} | {name: to_plain(getattr(value, name)) for name in names}
    return value


def from_plain(value: Any) -> Any:
    """Undo `to_plain`."""
    if type(value) is tuple:
        return tuple(map(from_plain, value))
    if isinstance(value, dict) and _KIND in value:
        if value[_KIND] not in Record._classes:
            raise ValueError(
                f"This model holds a {value[_KIND]!r}, which the installed skfastproj does not "
                "know: a newer release has stored it. Upgrade skfastproj to load it."
            )
        fields = {name: from_plain(item) for name, item in value.items() if name != _KIND}
        return Record._classes[value[_KIND]](**fields)
    return value
