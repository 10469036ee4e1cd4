"""Reading the pieces of a trunk as layers and their parts.

A unit is a piece that ends by joining a shortcut: an attention, a feed-forward, a bottleneck. A
feed-forward closes a layer, with the units before it as parts. Any other unit is a layer alone.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby, islice, pairwise, takewhile

import numpy as np

from graphfold.structure.kernels import is_pointwise
from graphfold.structure.trunk import Span, Trunk

MAX_UNWRAPPINGS = 8  # shortcuts around shortcuts
MAX_MIXERS = 3  # units before a layer's feed-forward
MIN_USUAL = 3  # layers of one spelling, for others to be measured against
MAX_TAIL = 12  # light pieces after a layer that may belong to it
SLACK = 2  # places by which a broken layer may be longer or shorter than a usual one
ATTENTION = "A"  # how every unit with an attention is spelled


@dataclass
class Unit:
    """`first` and `last` count in the pieces that it was read from."""

    span: Span
    first: int
    last: int
    spelling: str
    has_shortcut: bool = True
    is_feed_forward: bool = False
    wraps_layers: bool = False


@dataclass
class Layer:
    units: list[Unit]
    stop: int = field(init=False)

    def __post_init__(self) -> None:
        self.stop = self.units[-1].span.stop

    @property
    def span(self) -> Span:
        return Span(self.units[0].span.start, self.stop)

    @property
    def spelling(self) -> str:
        return " ".join(unit.spelling for unit in self.units)


class Reading:
    """One span of a trunk as `pieces`, and the `layers` among them, in running order."""

    def __init__(self, trunk: Trunk, span: Span, is_wrapped: bool = False) -> None:
        self._trunk = trunk
        self.pieces = self._with_first_unit(self._unwrapped(span))
        units = [self._unit(at) for at, piece in enumerate(self.pieces) if self._is_unit(piece)]
        self._mark_feed_forwards(units)
        self.layers = [layer for run in self._runs(units) for layer in self._group(run)]
        self._mend_broken_layers()
        if not is_wrapped:
            self._drop_strays()
        self._add_layers_without_shortcut()
        if not self.layers:
            self._add_dense_layers()
        self._add_tails()

    def _is_unit(self, piece: Span) -> bool:
        if piece.stop - piece.start < 2:
            return False
        letters = self._trunk.letters(piece)
        if letters[-1] == "+":
            return self._trunk.heavy(piece) > 0 or "p" in letters
        return letters[-1] == "&" and self._trunk.heavy(piece) > 1

    def _wraps_layers(self, piece: Span) -> bool:
        trunk = self._trunk
        if trunk.heavy(piece) < 4:
            return False
        inner = (p for p in trunk.pieces(piece) if self._is_unit(p) and trunk.heavy(p) > 1)
        return sum(1 for _ in inner) > 1 or self._wraps_wrapper(piece)

    def _wraps_wrapper(self, piece: Span) -> bool:
        """Whether shortcuts of several lengths end together, as those to a detector's head do."""
        nodes = self._trunk.nodes[piece.start : piece.stop]
        is_one_layer = self._trunk.attentions(piece) == 1
        blocks = self._trunk.spelling(piece).count("a")
        joins = int(self._trunk.roles.joins[nodes].sum())
        return not is_one_layer and min(joins, blocks) > MAX_MIXERS

    def _unwrapped(self, span: Span) -> list[Span]:
        """The pieces, looking into any that holds layers and is not one of several alike."""
        trunk = self._trunk
        pieces = list(trunk.pieces(span))
        fresh = pieces
        self._wrappers: set[Span] = set()
        for _ in range(MAX_UNWRAPPINGS):
            wrappers = {
                piece: trunk.spelling(piece) for piece in fresh if self._wraps_layers(piece)
            }
            copies = Counter(wrappers.values())
            self._wrappers |= {p for p in wrappers if copies[wrappers[p]] > 1 and self._is_unit(p)}
            inner = {p: list(trunk.pieces(p)) for p in wrappers.keys() - self._wrappers}
            if not (fresh := [piece for some in inner.values() for piece in some]):
                break
            pieces = [piece for outer in pieces for piece in inner.get(outer, [outer])]
        return pieces

    def _with_first_unit(self, pieces: list[Span]) -> list[Span]:
        """No edge shows a shortcut from a graph's input, but later units show where it ends."""
        operator = self._trunk.roles.graph.operator_table[0]
        start, nodes = pieces[0].start, self._trunk.nodes
        units = list(islice(filter(self._is_unit, pieces), MAX_MIXERS + 1))
        for unit in units:
            first = Span(start, start + unit.stop - unit.start)
            ends = [piece.stop for piece in pieces[: first.stop - start]]
            is_twin = (operator[nodes[slice(*first)]] == operator[nodes[slice(*unit)]]).all()
            if is_twin and first.stop <= units[0].start and first.stop in ends:
                return [first, *pieces[ends.index(first.stop) + 1 :]]
        return pieces

    def _unit(self, at: int) -> Unit:
        piece = self.pieces[at]
        wraps = piece in self._wrappers
        attends = self._trunk.attentions(piece) and not wraps
        spelling = ATTENTION if attends else self._trunk.spelling(piece)
        return Unit(piece, at, at, spelling, wraps_layers=wraps)

    def _follows(self, before: Unit, after: Unit) -> bool:
        return not self._trunk.heavy(Span(before.span.stop, after.span.start))

    def _runs(self, units: list[Unit]) -> list[list[Unit]]:
        runs: list[list[Unit]] = []
        for unit in units:
            if runs and self._follows(runs[-1][-1], unit):
                runs[-1].append(unit)
            else:
                runs.append([unit])
        return runs

    def _mark_feed_forwards(self, units: list[Unit]) -> None:
        """Those that treat each position on its own, or else whatever only follows attentions."""
        trunk, graph = self._trunk, self._trunk.roles.graph
        pointwise: dict[tuple[str, str], bool] = {}
        for unit in units:
            if unit.spelling != ATTENTION and not unit.wraps_layers and "a" in unit.spelling:
                if (key := (unit.spelling, trunk.letters(unit.span))) not in pointwise:
                    nodes = trunk.members(unit.span)
                    heavy = nodes[trunk.roles.heavy[nodes]].tolist()
                    pointwise[key] = len(heavy) > 1 and all(is_pointwise(graph, n) for n in heavy)
                unit.is_feed_forward = pointwise[key]
        elsewhere = {ATTENTION}
        for run in self._runs(units):
            for at, unit in enumerate(run):
                after_attention = at > 0 and run[at - 1].spelling == ATTENTION
                is_last = at + 1 == len(run) or not run[at + 1].is_feed_forward
                if not (after_attention and is_last):
                    elsewhere.add(unit.spelling)
        for unit in units:
            unit.is_feed_forward |= unit.spelling not in elsewhere

    def _group(self, run: list[Unit]) -> list[Layer]:
        """A run alternates between mixers and feed-forwards."""
        turns = [list(units) for _, units in groupby(run, key=lambda unit: unit.is_feed_forward)]
        if len(turns) == 1:
            return self._paired(run) if run[0].is_feed_forward else [Layer([u]) for u in run]
        # In a Conformer, a feed-forward opens each layer as well.
        opens = run[0].is_feed_forward and all(len(turn) == 2 for turn in turns[2:-1:2])
        layers: list[Layer] = []
        pending: list[Unit] = []
        for turn in turns:
            if not turn[0].is_feed_forward:
                pending += turn
                continue
            count = self._mixers(pending)
            own = pending if opens else pending[len(pending) - count :]
            layers += [Layer([unit]) for unit in pending[: len(pending) - len(own)]]
            if own:
                layers.append(Layer([*own, turn.pop(0)]))
            pending = [turn.pop()] if opens and turn else []
            layers += [Layer([unit]) for unit in turn]
        return layers + [Layer([unit]) for unit in pending]

    def _mixers(self, units: list[Unit]) -> int:
        """How many of the units before a feed-forward belong with it."""
        last = [unit.spelling for unit in units[-MAX_MIXERS:]]
        if ATTENTION in last:
            return len(last) - last.index(ATTENTION)
        return min(1, len(units))

    def _paired(self, run: list[Unit]) -> list[Layer]:
        """Two kinds of feed-forward in turn are a layer: one mixes tokens, the other channels."""
        operator = self._trunk.roles.graph.operator_table[0]
        kinds = [operator[self._trunk.nodes[u.span.start : u.span.stop]].tobytes() for u in run]
        in_turn = len(run) > 2 and kinds == kinds[:2] * (len(run) // 2) and kinds[0] != kinds[1]
        size = 2 if in_turn else 1
        return [Layer(run[at : at + size]) for at in range(0, len(run), size)]

    def _mend_broken_layers(self) -> None:
        """Next to usual layers, a stretch with the same heavy nodes is one that lost a join."""
        trunk = self._trunk
        copies = Counter(layer.spelling for layer in self.layers if len(layer.units) > 1)
        if max(copies.values(), default=0) < MIN_USUAL:
            return
        [(commonest, _)] = copies.most_common(1)
        usual = [layer for layer in self.layers if layer.spelling == commonest]
        gaps = [Span(before.stop, after.span.start) for before, after in pairwise(usual)]
        lead = min(gap.stop - gap.start for gap in gaps)  # light places between usual layers
        starts = [*(piece.start for piece in self.pieces), self.pieces[-1].stop]
        between = [
            (model, gap, Span(gap.start + lead, gap.stop - lead))
            for model, gap in zip(usual, gaps, strict=False)
            if trunk.heavy(gap) == trunk.heavy(model.span)
        ]
        mended: list[Layer] = []
        is_mended = np.zeros(starts[-1], dtype=np.bool_)  # by place
        for model, gap, stretch in [*between, *self._beside(usual, lead, starts)]:
            if units := self._units_like(model, stretch, starts):
                mended.append(Layer(units))
                is_mended[gap.start : gap.stop] = True
        if mended:
            others = [layer for layer in self.layers if not is_mended[layer.span.start]]
            self.layers = sorted(others + mended, key=lambda layer: layer.span)

    def _beside(
        self, usual: list[Layer], lead: int, starts: list[int]
    ) -> Iterator[tuple[Layer, Span, Span]]:
        """Before the first and after the last, a stretch that is spelled like it, yet no layer."""
        trunk, first, last = self._trunk, usual[0], usual[-1]
        for model, edge, way in ((first, first.span.start - lead, -1), (last, last.stop + lead, 1)):
            if not starts[0] < edge < starts[-1]:
                continue
            far = edge + way * (model.stop - model.span.start)
            near = starts[bisect_left(starts, far - SLACK) : bisect_right(starts, far + SLACK)]
            for cut in sorted(near, key=lambda cut: abs(cut - far)):
                stretch = Span(*sorted((edge, cut)))
                is_alike = trunk.heavy(stretch) == trunk.heavy(model.span)
                if is_alike and trunk.spelling(stretch) == trunk.spelling(model.span):
                    inside = (
                        la for la in self.layers if stretch.start <= la.span.start < stretch.stop
                    )
                    if all(len(layer.units) == 1 for layer in inside):
                        yield model, stretch, stretch
                    break

    def _units_like(self, model: Layer, span: Span, starts: list[int]) -> list[Unit]:
        """The span cut into units with the model's heavy nodes, or nothing if it can't be.

        `starts` are those of the pieces, and the end of the last.
        """
        trunk = self._trunk
        cuts = starts[bisect_left(starts, span.start) : bisect_right(starts, span.stop)]

        def cut_like(place: int) -> int | None:
            heavy, offset = trunk.heavy(Span(model.span.start, place)), place - model.span.start
            fitting = (cut for cut in cuts if trunk.heavy(Span(span.start, cut)) == heavy)
            return min(fitting, key=lambda cut: abs(cut - span.start - offset), default=None)

        units = []
        for unit in model.units:
            start, stop = cut_like(unit.span.start), cut_like(unit.span.stop)
            if start is None or stop is None or start >= stop:
                return []
            first, last = bisect_left(starts, start), bisect_left(starts, stop) - 1
            units.append(replace(unit, span=Span(start, stop), first=first, last=last))
        return units if trunk.attentions(span) == trunk.attentions(model.span) else []

    def _drop_strays(self) -> None:
        """A lone unit before or after the layers is part of the stem or the head."""
        copies = Counter(layer.spelling for layer in self.layers)
        heavy = Counter(self._trunk.heavy(layer.span) for layer in self.layers)

        def is_stray(layer: Layer) -> bool:
            unit, is_alone = layer.units[0], copies[layer.spelling] == 1
            if len(layer.units) > 1 or not is_alone:
                return False
            count = self._trunk.heavy(layer.span)
            is_gathered = self._trunk.letters(unit.span).endswith("&") and len(self.layers) == 1
            return count < 2 or is_gathered or (unit.is_feed_forward and heavy[count] == 1)

        while self.layers and is_stray(self.layers[-1]):
            self.layers.pop()
        while self.layers and is_stray(self.layers[0]):
            self.layers.pop(0)

    def _add_layers_without_shortcut(self) -> None:
        """A block that changes the shape has no shortcut, but is spelled like those that have."""
        lone = [layer.units[0] for layer in self.layers if len(layer.units) == 1]
        lone = [unit for unit in lone if self._trunk.letters(unit.span).endswith("+")]
        known = {u.spelling for u in lone if u.spelling.endswith("C") and u.spelling.count("C") > 1}
        if not known:
            return
        longest_first = sorted(known, key=lambda spelling: (-len(spelling), spelling))
        found: list[Layer] = []
        # The first heavy node is the stem's, however it is spelled.
        stem = next(at for at, piece in enumerate(self.pieces) if self._trunk.heavy(piece))
        starts = [stem + 1, *(layer.units[-1].last + 1 for layer in self.layers)]
        for start, after in zip(starts, [*self.layers, None], strict=True):
            stop = after.units[0].first if after else len(self.pieces)
            wishes = [after.spelling] if after and after.spelling in known else []
            while stop > start:
                unit = self._spelled_as(start, stop, wishes + longest_first)
                found += [Layer([unit])] if unit else []
                stop = unit.first if unit else stop - 1
        self.layers = sorted(self.layers + found, key=lambda layer: layer.span)

    def _spelled_as(self, start: int, stop: int, wishes: list[str]) -> Unit | None:
        """The unit that ends with the piece before `stop`, begins at `start` or later, and fits."""
        trunk, end = self._trunk, self.pieces[stop - 1].stop
        if not trunk.heavy(self.pieces[stop - 1]):
            return None
        after = takewhile(lambda piece: not trunk.heavy(piece), self.pieces[stop : stop + MAX_TAIL])
        if any("a" in trunk.letters(piece) for piece in after):
            return None
        firsts: dict[str, int] = {}
        longest = max(map(len, wishes))
        for first in range(stop - 1, start - 1, -1):
            spelling = trunk.spelling(Span(self.pieces[first].start, end))
            if len(spelling) > longest or trunk.letters(self.pieces[first]) == "p":
                break
            firsts.setdefault(spelling, first)
        for wish in wishes:
            if (at := firsts.get(wish)) is not None:
                return Unit(
                    Span(self.pieces[at].start, end), at, stop - 1, wish, has_shortcut=False
                )
        return None

    def _add_dense_layers(self) -> None:
        """In a DenseNet, each layer opens by concatenating what all before it have made."""
        trunk, pieces = self._trunk, self.pieces
        gathers = [at for at, piece in enumerate(pieces) if trunk.letters(piece) == "&"]
        if not any(trunk.flow.fan_in[trunk.nodes[pieces[at].start]] > 2 for at in gathers):
            return
        spans = [Span(pieces[at].start, pieces[end].start) for at, end in pairwise(gathers)]
        spellings = Counter(filter(None, map(trunk.spelling, spans)))
        for usual, count in spellings.most_common(1):
            for start, stop in pairwise([0, *gathers]) if count > 1 else ():
                # The first layer of a block has nothing to concatenate.
                lightest = (at for at in range(stop - 1, start - 1, -1) if self._opens(at, start))
                for first in lightest:
                    span = Span(pieces[first].start, pieces[stop].start)
                    if trunk.spelling(span) == usual:
                        self.layers.append(Layer([Unit(span, first, stop - 1, usual)]))
                        break

    def _opens(self, at: int, start: int) -> bool:
        before = self.pieces[at - 1]
        return at == start or bool(self._trunk.letters(before).strip("na.&"))

    def _add_tails(self) -> None:
        """Light pieces after a layer are its own if most layers like it have the same."""
        trunk, operator = self._trunk, self._trunk.roles.graph.operator_table[0]
        limits = [*(layer.units[0].first for layer in self.layers[1:]), len(self.pieces)]
        tails: list[list[Span]] = []
        votes: Counter[tuple[object, ...]] = Counter()

        def ballot(layer: Layer, stop: int) -> tuple[object, ...]:
            tail = operator[trunk.nodes[layer.units[-1].span.stop : stop]]
            return layer.units[-1].spelling, layer.units[-1].has_shortcut, tail.tobytes()

        for layer, limit in zip(self.layers, limits, strict=False):
            tails.append([])
            votes[ballot(layer, layer.stop)] += 1
            for piece in self.pieces[layer.units[-1].last + 1 : limit][:MAX_TAIL]:
                if trunk.heavy(piece) or set(trunk.letters(piece)) & set("pu&"):
                    break
                tails[-1].append(piece)
                votes[ballot(layer, piece.stop)] += 1
        for layer, tail in zip(self.layers, tails, strict=True):
            peers = votes[ballot(layer, layer.stop)]
            for piece in tail:
                is_usual = peers > 1 and 2 * votes[ballot(layer, piece.stop)] > peers
                closes_lone_layer = peers == 1 and trunk.letters(piece) in ("a", "n")
                if not is_usual and not closes_lone_layer:
                    break
                layer.stop = piece.stop
