"""Reads a connected diagram as an engineer does: a forward path, and the parts that lead back."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

import networkx as nx

from .model import Link, Part
from .symbols import is_round

_PLANT = re.compile("plant|process", re.IGNORECASE)
_RETURNING = re.compile("sensor|meas|estim|observ|filter|kalman|feedback|delay|^h$", re.IGNORECASE)
_ASIDE = re.compile("noise|disturb|load|bias|offset|const|^[dwn]$", re.IGNORECASE)


class Flow:
    """The direction of each part and link.

    `spine` is the forward path, `returning` the parts in a feedback path, and `closing` the links that close
    loops. `riders` are the sources that sit on a sum, by its input; they are left out of `parts`.
    In a frame, the forward path runs between the ports named in `ends`, if it can.
    """

    def __init__(self, parts: list[Part], framed: bool, ends: tuple[str, str] = ("", "")) -> None:
        self.framed = framed
        self._ends = {("in", ends[0]), ("out", ends[1])}
        self.riders = {part: _riders(part, framed) for part in parts}
        riding = {rider for riders in self.riders.values() for rider in riders.values()}
        self.parts = [part for part in parts if part not in riding]
        self.links = [link for part in self.parts for link in part.links]
        self.feeds = {p: [k for k in p.feeds.values() if k.source not in riding] for p in self.parts}
        graph = nx.DiGraph()
        graph.add_nodes_from(self.parts)
        graph.add_edges_from((link.source, link.target) for link in self.links)
        loops = [loop for loop in nx.strongly_connected_components(graph) if len(loop) > 1]
        self.looped = {part for loop in loops for part in loop}
        self.closing: set[Link] = set()
        self.order = self._sort(graph)
        self.returning = self._returning(loops)
        self.spine = self.longest_chain([part for part in self.order if part not in self.returning])
        self.through = {part: ["", ""] for part in self.parts}
        for link in self.spine[1]:
            self.through[link.source][1], self.through[link.target][0] = link.output, link.input
        for part in self.spine[0][-1:]:
            self.through[part][1] = part.outputs[0] if part.outputs else ""
        self.overhead: set[Part] = set()
        self.overhead_signals: set[tuple[Part, str]] = set()
        for part in self.spine[0]:
            self._lift_second_loop(part)

    def _lift_second_loop(self, part: Part) -> None:
        """A circle has one way in from below. Of two loops that close on it, the shorter goes `overhead`."""
        loops = [link for link in self.feeds[part] if link in self.closing]
        if not is_round(part) or len(loops) != 2 or not self.through[part][0]:
            return
        paths = []
        for link in loops:
            paths.append([link])
            while (p := paths[-1][-1].source) in self.returning and len(p.links) == 1 == len(self.feeds[p]):
                paths[-1].append(self.feeds[p][0])
        path = min(paths, key=lambda path: self.order.index(path[-1].source))
        if path[-1].source not in self.returning:
            self.overhead.update(link.source for link in path[:-1])
            self.overhead_signals.update((link.source, link.output) for link in path)

    def onward(self, links: Iterable[Link]) -> list[Link]:
        return [link for link in links if link not in self.closing]

    def longest_chain(self, parts: list[Part]) -> tuple[list[Part], list[Link]]:
        """The weightiest run of links through `parts`, which are in order of flow."""
        best: dict[Part, tuple[float, Link | None]] = {}
        for part in parts:
            best[part] = (0.0 if self.feeds[part] else 2.5 * (_is_reference(part) - _aside(part)), None)
            links = [link for link in self.onward(self.feeds[part]) if link.source in best]
            if links:
                link = max(links, key=lambda k: (best[k.source][0], -part.inputs.index(k.input)))
                best[part] = (best[link.source][0], link)
            weight = 1 + 3 * bool(_PLANT.search(part.name)) + 0.5 * (part.kind != "block")
            weight += 1000 * ((part.kind, part.name) in self._ends)
            best[part] = (best[part][0] + weight, best[part][1])
        chain = [max(parts, key=lambda part: (best[part][0], -self.parts.index(part)))]
        links = []
        while (before := best[chain[-1]][1]) is not None:
            chain.append(before.source)
            links.append(before)
        return chain[::-1], links[::-1]

    def _sort(self, graph: nx.DiGraph) -> list[Part]:
        """The parts in order of flow, by a depth-first search from the main source that finds `closing`."""
        sources = [part for part in self.parts if not self.feeds[part]]
        sources.sort(
            key=lambda p: ((p.kind, p.name) not in self._ends, _aside(p), -len(nx.descendants(graph, p)))
        )
        others = sorted(self.parts, key=lambda part: not self.riders[part])
        finished: dict[Part, None] = {}
        for root in sources + others:
            trail: dict[Part, Iterator[Link]] = {} if root in finished else {root: iter(root.links)}
            while trail:
                part = next(reversed(trail))
                link = next(trail[part], None)
                if link is None:
                    del trail[part]
                    finished[part] = None
                elif link.target in trail:
                    self.closing.add(link)
                elif link.target not in finished:
                    trail[link.target] = iter(link.target.links)
        return list(reversed(finished))

    def _returning(self, loops: list[set[Part]]) -> set[Part]:
        """The parts of loops that lead neither to a way out nor to the plant, and what feeds only them."""
        returning: set[Part] = set()
        for loop in loops:
            members = [part for part in self.order if part in loop]
            ahead = self._leading_to(members, {p for p in loop if any(k.target not in loop for k in p.links)})
            rank = max(map(_plant_rank, members))
            if not ahead or (rank >= 3 and all(_plant_rank(part) < min(rank, 4) for part in ahead)):
                ahead = self._leading_to(members, ahead | {p for p in loop if _plant_rank(p) == rank})
            for part in members:  # Noise is added to a measurement before the signal turns back.
                fed = [link.source in ahead for link in self.feeds[part]]
                if fed == [True] and any(map(_noisy, self.riders[part].values())):
                    ahead.add(part)
            returning |= loop - ahead
        for part in self.order:
            free = not self.feeds[part] and not (self.framed and part.kind == "in")
            if free and part.links and all(link.target in returning for link in part.links):
                returning.add(part)
        return returning

    def _leading_to(self, members: list[Part], ends: set[Part]) -> set[Part]:
        found = set(ends)
        for part in reversed(members):
            if any(link.target in found for link in self.onward(part.links)):
                found.add(part)
        return found


def _kind(part: Part) -> str:
    return type(part.block).__name__


def _noisy(part: Part) -> bool:
    return "noise" in f"{part.name} {_kind(part)}".lower()


def _is_reference(part: Part) -> bool:
    return bool(re.match(r"ref|set_?p|(y_?)?r\d?$", part.name, re.IGNORECASE))


def _aside(part: Part) -> bool:
    """Whether a source is more likely a disturbance or a constant than the reference."""
    return not _is_reference(part) and bool(_ASIDE.search(part.name) or _ASIDE.search(_kind(part)))


def _plant_rank(part: Part) -> int:
    """How much a part of a loop looks like the thing that the loop controls."""
    if _PLANT.search(part.name):
        return 4
    if _RETURNING.search(part.name) or _RETURNING.search(_kind(part)):
        return 0
    if part.timing.integrates:
        return 3
    return 2 if part.block is not None and part.block.state_names else 1


def _riders(part: Part, framed: bool) -> dict[str, Part]:
    """The sources that feed nothing but this sum. One input is left to come in from the side."""
    if not is_round(part) or part.inner is not None:
        return {}
    sources = {
        port: source
        for port in part.inputs
        if port in part.feeds
        for source in [part.feeds[port].source]
        if not source.inputs and len(source.links) == 1 == len(source.outputs)
        if source.symbol.shape == "box" and source.inner is None and not (framed and source.kind == "in")
    }
    if sources:
        others = [link.source for port, link in part.feeds.items() if port not in sources]
        main = min(sources, key=lambda port: _aside(sources[port]))
        first = main == part.inputs[0] and not _aside(sources[main])
        if first or not others or _starts_loop(part, others, list(sources.values())):
            del sources[main]
    return sources


def _starts_loop(part: Part, others: list[Part], own: list[Part]) -> bool:
    """Whether a sum's other inputs are all feedback, and no reference enters its loop elsewhere."""
    elsewhere = any(not p.inputs and p not in own and not _aside(p) for p in _upstream(part))
    return not elsewhere and all(part in _upstream(other) for other in others)


def _upstream(part: Part) -> set[Part]:
    found, waiting = {part}, [part]
    while waiting:
        new = {link.source for link in waiting.pop().feeds.values()} - found
        found |= new
        waiting += new
    return found
