"""A Griffe extension that shows each argument's type as its docstring words it, and its default as the code has it.

Left alone, Griffe reads ``{"min", "max"}`` as a tuple of names, and gives ``a, b : ...`` the first one's default.
"""

import re
from typing import Any

import griffe

ENTRY = re.compile(r"^([*\w, ]+?) : (.*?)(?:, optional|, default[ :=].*)?$", re.MULTILINE)


class ArgumentsAsWritten(griffe.Extension):
    def on_object(self, *, obj: Any, **_: Any) -> None:
        if obj.is_alias or not obj.docstring or not (obj.is_class or obj.is_function):
            return
        if ">>> " not in obj.docstring.value:  # Not a public name.
            return
        # Backwards, so that an argument wins over a returned value of the same name.
        entries = reversed(ENTRY.findall(obj.docstring.value))
        types = {name.strip(): words for names, words in entries for name in names.split(",")}
        for section in obj.docstring.parsed:
            for entry in section.value if section.kind is griffe.DocstringSectionKind.parameters else ():
                if not (words := types.get(entry.name, "")).isidentifier():  # A class's name stays a link.
                    entry.annotation = words or None
                named = entry.name in obj.parameters and not entry.name.startswith("*")
                entry.value = obj.parameters[entry.name].default if named else None
