"""Finds the blocks, parameters and wires in which architectures differ."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..blocks._block import Block, same
from ..diagrams._diagram import Diagram

ABSENT = "none"
_SETTINGS = ("dt", "offset")


def differences(blocks: Sequence[Block | None], path: str = "") -> Iterator[tuple[str, list[str]]]:
    """Each path at which the blocks differ, as deep as they are of one kind, with what each has there."""
    present = [block for block in blocks if block is not None]
    if len(present) == len(blocks) and all(block == present[0] for block in present):
        return
    prefix = f"{path}." if path else ""
    diagrams = [block for block in present if isinstance(block, Diagram)]
    if len(diagrams) == len(blocks) and (not path or _alike(diagrams)):
        for name in _SETTINGS:
            yield from _values([getattr(diagram, name) for diagram in diagrams], prefix + name)
        for name in dict.fromkeys(name for diagram in diagrams for name in diagram.parts):
            yield from differences([diagram.parts.get(name) for diagram in diagrams], prefix + name)
        yield from _wires(diagrams, prefix)
    elif not diagrams and len(present) == len(blocks) and len({type(block) for block in present}) == 1:
        for name in present[0]._parameters:
            if name != "label":
                yield from _values([block._values()[name] for block in present], prefix + name)
    else:
        yield path or "(all)", _told_apart(blocks)


def _alike(diagrams: list[Diagram]) -> bool:
    """Whether sub-diagrams share enough parts to be told apart part by part."""
    names = [set(diagram.parts) for diagram in diagrams]
    return 2 * len(set.intersection(*names)) > len(set.union(*names))


def _values(values: list[Any], path: str) -> Iterator[tuple[str, list[str]]]:
    if all(isinstance(value, Block) for value in values):
        yield from differences(values, path)
    elif not all(same(value, values[0]) for value in values):
        yield path, _told_apart(values)


def _wires(diagrams: list[Diagram], prefix: str) -> Iterator[tuple[str, list[str]]]:
    """Inputs that are fed from different places. Those that only some have came with their blocks."""
    feeds = [
        {_end(d, wire.target): _end(d, wire.source) + wire.select for wire in d._wires} for d in diagrams
    ]
    for target in dict.fromkeys(target for feed in feeds for target in feed):
        sources = [feed.get(target, ABSENT) for feed in feeds]
        part, _, port = target.partition(".")
        everywhere = all(
            part in d.parts and (not port or port in d.parts[part].input_names) for d in diagrams
        )
        if len(set(sources) - (set() if everywhere else {ABSENT})) > 1:
            yield f"wire to {prefix}{target}", sources


def _end(diagram: Diagram, end: Any) -> str:
    """A wire's end without the name of a port that is its block's only one, which a swap may change."""
    part = diagram.parts.get(end.part)
    if part is not None and (end.port,) in (part.input_names, part.output_names or part.state_names):
        return str(end.part)
    return str(end.part if end.bare else end)


def _told_apart(values: Sequence[Any]) -> list[str]:
    """Short descriptions. Values that differ and would read the same get more digits, or else a number."""
    kinds: list[Any] = []
    numbers = []
    for value in values:
        number = next((n for n, kind in enumerate(kinds) if _equal(kind, value)), len(kinds))
        kinds += [value] * (number == len(kinds))
        numbers.append(number)
    for digits in (4, 8, 17):
        texts = [describe(kind, digits) for kind in kinds]
        if len(set(texts)) == len(texts):
            return [texts[number] for number in numbers]
    texts = [describe(kind) for kind in kinds]
    return [texts[n] + f" #{texts[: n + 1].count(texts[n])}" * (texts.count(texts[n]) > 1) for n in numbers]


def _equal(a: Any, b: Any) -> bool:
    return bool(a == b) if isinstance(a, Block) else not isinstance(b, Block) and same(a, b)


def describe(value: Any, digits: int = 4) -> str:
    """A block or a parameter in a few words."""
    if isinstance(value, Diagram):
        return f"Diagram({', '.join(value.parts)})"
    if isinstance(value, Block):
        shown = [
            f"{name}={type(given).__name__ if isinstance(given, Block) else describe(given, digits)}"
            for name, given in value._arguments.items()
            if name != "label"
        ]
        return f"{type(value).__name__}({', '.join(shown)})"
    if isinstance(value, np.ndarray):
        return (
            describe(value.tolist(), digits)
            if value.size <= 6
            else f"<{'×'.join(map(str, value.shape))} array>"
        )
    if isinstance(value, list | tuple):
        return (
            f"[{', '.join(describe(item, digits) for item in value)}]"
            if len(value) <= 6
            else f"<{len(value)} values>"
        )
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return ABSENT if value is None else value.__name__ if inspect.isroutine(value) else repr(value)
