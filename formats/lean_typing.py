"""Stands in for `typing`, which would take a fifth of the time that hz needs to start.

A type checker sees the real names. At run time these do just what hz uses them for: importing
`typing` is slow, and so is its `NamedTuple`, which compiles every annotation.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Generic, NamedTuple, Protocol, TypeVar, cast
else:
    from collections import namedtuple

    class _NamedTupleMeta(type):
        def __new__(cls, name, bases, body):
            if not bases:
                return super().__new__(cls, name, bases, body)
            fields = type(name, (), body).__annotations__
            defaults = [body[field] for field in fields if field in body]
            made = namedtuple(name, fields, defaults=defaults, module=body["__module__"])
            for key in body.keys() - fields:
                setattr(made, key, body[key])
            return made

    class NamedTuple(metaclass=_NamedTupleMeta):
        pass

    class Generic:
        def __class_getitem__(cls, _parameters):
            return cls

    Protocol = object

    def TypeVar(_name, *_constraints, **_bound):
        return object

    def cast(_type, value):
        return value


__all__ = ["TYPE_CHECKING", "Generic", "NamedTuple", "Protocol", "TypeVar", "cast"]
