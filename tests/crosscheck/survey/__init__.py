"""Seeded models that are beyond the reference, on which relc's methods are held to one another.

| To add | Give a row to |
|---|---|
| A kind of model | `kinds.KINDS`: a function from a random generator to a `Subject` |
| A second opinion on `solve` | `opinions.OPINIONS` |

test_survey.py makes a short run. For a long one, in the folder tests: `python -m crosscheck.survey FIRST LAST`.
"""
