"""What a state of a model of rules is called."""

from collections.abc import Collection, Mapping

from relc.dsl.model import Model


def state_description(
    model: Model, row: Mapping[str, int], equals: str, standing: Collection[str], continued: Collection[str]
) -> str:
    """Named values stand alone, as in papers: "Fr, O, n=2".

    A unit that is up but `standing` is Cs, and one whose repair is `continued` from the state before is FR. Where a
    queue has several units, each has its place: Fw1, Fw2.
    """
    has_queue = any(row[unit.place] > 1 for name in row if (unit := model.units.get(name)) and unit.place)
    words = []
    for name, value in row.items():
        variable, unit = model.variables[name], model.units.get(name)
        word = variable.names[value] if variable.names else str(value)
        if unit:
            waits = f"Fw{row[unit.place]}" if unit.place and has_queue else word
            word = {
                "O": "Cs" if name in standing else word,
                "Fr": "FR" if name in continued else word,
                "Fw": waits,
            }.get(word, word)
        if variable.shown_as is not None:
            words.append(
                f"{variable.shown_as or name}{equals}{word}" if variable.shown_as or not variable.names else word
            )
    return ", ".join(words)
