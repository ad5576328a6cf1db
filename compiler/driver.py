"""The pipeline."""

from collections.abc import Iterable

from relc.dsl.checker import check
from relc.dsl.model import Model
from relc.dsl.overrides import override
from relc.dsl.parser import parse
from relc.dsl.source import Source


def read_model(source: Source, settings: Iterable[str] = (), clocks: Iterable[str] = ()) -> Model:
    """Text to a checked model, with the values of `--set` and the laws of `--clock` put in."""
    return check(source, override(parse(source), settings, clocks))
