"""What the editor says of the laws and functions."""

from relc.dsl.functions import CONDITIONS, FUNCTIONS, PARTS, RANGED
from relc.dsl.laws import FAMILIES


def glossary_entry(kind: str, name: str) -> tuple[str, str]:
    """How a law or function is written, and what it means."""
    if kind == "law":
        family = FAMILIES[name]
        forms = [
            ", ".join(key.upper() if key in family.unnamed else f"{key}=" for key in form) for form in family.forms
        ]
        return " or ".join(f"{name}({form})" for form in forms or ["WEIGHT: LAW, ..."]), family.description
    function = (FUNCTIONS | CONDITIONS | RANGED | PARTS)[name]
    return function.form(name), function.description
