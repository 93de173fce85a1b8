"""The reference is read from the source, where the models' options are not yet written in."""

import inspect
from typing import Any

import griffe

from rrstats.base.family import FAMILIES


class LiveOptions(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        if (family := FAMILIES.get(cls.name)) is None:
            return
        cls.docstring.value = family.model.__doc__
        parameters = [
            griffe.Parameter(
                each.name,
                kind=griffe.ParameterKind[each.kind.name.lower()],
                default=None if each.default is each.empty else repr(each.default),
            )
            for each in inspect.signature(family.model.__init__).parameters.values()
        ]
        method = griffe.Function("__init__", parameters=griffe.Parameters(*parameters))
        cls.set_member("__init__", method)
