"""Seeded models that mix relc's features, and a check of every command against a solver that shares nothing with it.

| To add | Give a row to |
|---|---|
| A law | One of the lists in `laws` |
| A measure | `measures.MEASURES` |
| A way to write a rate | `models.RATE_FORMS` |
| A form that is short for something else | `twins.TWINS` |
| A command | `commands.COMMANDS` |
| Something that a command may refuse | `refusals.REFUSALS` |

A new statement goes in `models`: `random_case` draws it and `Case.text` writes it. If it is short for what can be
said already, as `restart *` is, the reference needs no change.

test_back_ends.py makes a short run. For a long one, in the folder tests: `python -m crosscheck FIRST LAST`.
`--kind together` and `--kind ages` give only models with several general clocks, which are slower.
`survey` takes the models that are beyond the reference.
"""
