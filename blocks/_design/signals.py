"""Named signals laid side by side in a flat vector, and the shapes of inputs that nothing feeds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np

from .._errors import PortflowError, suggestion
from .._members import Array, Shape, argument_names
from .._netlist import OUTSIDE, Netlist, Port, Source, split_selection
from .._shapes import Shapes

LARGEST_GUESS = 12


class Signal(NamedTuple):
    """A signal, a label for each of its elements, and the `span` that they take in a flat vector."""

    name: str
    source: Source
    shape: Shape
    unit: str | None
    labels: list[str]
    span: slice


class Signals(tuple[Signal, ...]):
    """The signals that make up one flat vector."""

    @classmethod
    def of(cls, entries: Iterable[tuple[str, Source, Shape, str | None]]) -> Signals:
        """From each signal's path, its source, the shape of the source's whole port, and its unit."""
        signals, start = [], 0
        for name, source, whole, unit in entries:
            base, select = split_selection(name)
            named = source._replace(select=source.select[:-1]) if select else source
            shape = np.shape(named.pick(np.zeros(whole)))
            every = [f"{base}[{','.join(map(str, at))}]" if at else base for at in np.ndindex(shape)]
            places = Source(*source.port).narrowed(select).pick(np.arange(len(every)).reshape(shape))
            labels = [every[place] for place in np.ravel(places)]
            span = slice(start, start := start + len(labels))
            signals.append(Signal(name, source, np.shape(places), unit, labels, span))
        return cls(signals)

    @property
    def size(self) -> int:
        return int(self[-1].span.stop) if self else 0

    @property
    def labels(self) -> list[str]:
        """A name for each element, such as "h[0]"."""
        return [label for signal in self for label in signal.labels]

    def split(self, vector: Array) -> dict[str, Array]:
        """Each signal's part of a vector, in its shape."""
        return {signal.name: vector[signal.span].reshape(signal.shape)[()] for signal in self}

    def positions(self, source: Source) -> Any:
        """The places of a source's elements, in its shape; None if it is no part of these signals."""
        for signal in self:
            if signal.source == Source(*source.port):
                return np.asarray(source.pick(np.arange(self.size)[signal.span].reshape(signal.shape)))
        return None


def paths(given: Any, what: str) -> list[str]:
    """One path or several, as a list."""
    found = [given] if isinstance(given, str) else given
    if not (isinstance(found, list | tuple) and all(isinstance(path, str) for path in found)):
        raise PortflowError(f"{what} takes a signal's path or a list of them, not {given!r}.")
    return list(found)


def is_lone(netlist: Netlist) -> bool:
    """Whether this is the netlist of a block that is no diagram, whose signals go by their bare names."""
    return any(leaf.block._memo.get("netlist") is netlist for leaf in islice(netlist.leaves.values(), 1))


def locate(netlist: Netlist, path: str) -> Source:
    """The source of a signal. A block's input stands for what is wired to it, or else for its default."""
    name, select = split_selection(path)
    owner, _, port = name.rpartition(".")
    owner = next(iter(netlist.leaves)) if not owner and is_lone(netlist) else owner
    if owner in netlist.leaves:
        face = netlist.leaves[owner].interface
        if port in face.inputs:
            return netlist.sources.get((owner, port), Source(owner, port)).narrowed(select)
        if port in face.pasts:
            return Source(owner, port, ("[0]",)).narrowed(select)
        if port not in (signals := [*face.states, *face.inputs, *face.outputs]):
            raise PortflowError(
                f"There is no signal '{name}'. " + suggestion(port, signals, f"signals of {owner}")
            )
    return netlist.find(path)


def is_given(netlist: Netlist, port: Port) -> bool:
    """Whether nothing in the netlist acts on this signal: an outside input, a default, a source's output."""
    if port[0] == OUTSIDE:
        return True
    face = netlist.leaves[port[0]].interface
    return port[1] in face.inputs or (port[1] in face.outputs and not face.inputs and not face.states)


def infer_shapes(netlist: Netlist, known: Mapping[str, Array]) -> Shapes:
    """The shapes of all signals. An outside input of no declared size gets the smallest that fits."""
    outside = {}
    for name in netlist.inputs:
        shape = _declared(netlist, name)
        if shape is not None or np.ndim(known.get(name, 0.0)):
            outside[name] = np.zeros(np.shape(known[name]) if shape is None else shape)
    unsized = [name for name in netlist.inputs if name not in outside]
    choices: list[Shape] = [(), *((size,) for size in range(2, LARGEST_GUESS + 1))]
    alike = [(shape,) * len(unsized) for shape in choices] if unsized else []
    errors = []
    for guess in dict.fromkeys([*alike, *islice(product(choices[:6], repeat=len(unsized)), 216)]):
        outside |= {name: np.zeros(shape) for name, shape in zip(unsized, guess)}
        try:
            shapes = Shapes(netlist, outside)
        except PortflowError as error:
            errors.append(error)
            continue
        wider = {name: value for name in unsized if (value := _summed_with(shapes, name)) is not None}
        return Shapes(netlist, outside | wider) if wider else shapes
    raise errors[0]


def _readers(netlist: Netlist, name: str) -> list[Port]:
    return [port for port, source in netlist.sources.items() if source == Source(OUTSIDE, name)]


def _declared(netlist: Netlist, name: str) -> Shape | None:
    shapes = (netlist.leaves[path].interface.inputs[port].shape for path, port in _readers(netlist, name))
    return next((shape for shape in shapes if shape is not None), None)


def _summed_with(shapes: Shapes, name: str) -> Any:
    """Zeros like the vector that a scalar input is combined with, if only blocks like Sum read it."""
    found = set()
    for path, _ in _readers(shapes.netlist, name):
        face = shapes.netlist.leaves[path].interface
        if not any(argument_names(method.function)[2] for method in face.methods.values()):
            return None
        found |= {shapes[path, port] for port in face.inputs}.intersection(
            shapes[path, y] for y in face.outputs
        )
    found.discard(())
    return np.zeros(found.pop()) if len(found) == 1 and not shapes[OUTSIDE, name] else None
