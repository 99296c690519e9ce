"""Records as earlier formats wrote them, brought up to date as they are read. No file is rewritten."""

from typing import Any


def upgraded(fields: dict[str, Any]) -> dict[str, Any]:
    """The JSON of a `MethodRecord` or a `Result` in today's form.

    Formats 1 and 2 had a field for each objective's validation value, and no scoring version: theirs is 1.
    """
    if "validation" in fields:
        return fields
    values = {objective: fields.get(f"validation_{objective}") for objective in ("w1", "energy")}
    validation = {objective: value for objective, value in values.items() if value is not None}
    return fields | {"validation": validation, "scoring": 1}
