"""Counting a program's kernel launches, and the bytes that they move, from its optimised HLO.

A kernel is taken to read and write its arrays whole, which overstates one that takes a slice. A
branch counts as its larger side.
"""

import functools
import math
import re
from typing import NamedTuple

TURNS = 5
"""What a loop counts for if its length depends on the data, as that of a dual solve does."""
_FREE = frozenset(
    """parameter constant tuple get-tuple-element bitcast after-all opt-barrier partition-id
    async-done async-update copy-done""".split()
)
_INSTRUCTION = re.compile(r"\s*(?:ROOT )?%?([\w.-]+) = (.*?) ([a-z][a-z-]*)\((.*)")
_CALLED = re.compile(r"(?:calls|to_apply|body|condition|(?:true|false)_computation)=%([\w.-]+)")


class Cost(NamedTuple):
    """Of running a computation once."""

    launches: int
    moved: int
    """The bytes read and written."""


class _Instruction(NamedTuple):
    kind: str
    moved: int
    called: list[str]
    turns: int | None


def _bytes(shapes: str) -> int:
    arrays = re.findall(r"\b(?:pred|[a-z]+(\d+))\[([\d,]*)\]", shapes)
    return sum(
        int(bits or 8) // 8 * math.prod(map(int, re.findall(r"\d+", axes))) for bits, axes in arrays
    )


class Module:
    """The computations of a compiled program."""

    def __init__(self, text: str):
        self._computations: dict[str, list[_Instruction]] = {}
        self.cost = functools.cache(self._cost)
        sizes: dict[str, int] = {}
        for line in text.splitlines():
            if header := re.match(r"(ENTRY )?%([\w.-]+) \(", line):
                body = self._computations[header[2]] = []
                if header[1]:
                    self.entry = header[2]
            elif found := _INSTRUCTION.match(line):
                name, shapes, kind, rest = found.groups()
                sizes[name] = _bytes(shapes)
                operands = re.findall(r"%([\w.-]+)", rest.partition(")")[0])
                read = sum(sizes.get(one, 0) for one in operands)
                branches = re.search(r"branch_computations=\{(.*?)\}", rest)
                called = re.findall(r"%([\w.-]+)", branches[1]) if branches else []
                turns = re.search(r'"known_trip_count":\{"n":"(\d+)"', rest)
                called += _CALLED.findall(rest)
                body.append(_Instruction(kind, sizes[name] + read, called, turns and int(turns[1])))

    def whole(self) -> Cost:
        """The cost of the program."""
        return self.cost(self.entry)

    def one_pass(self) -> Cost:
        """The cost of one turn of the optimiser, which is the largest of the outermost loops."""
        loops = [one for one in self._computations[self.entry] if one.kind == "while"]
        return max(self._once(loop) for loop in loops if loop.turns is None)

    def _cost(self, computation: str) -> Cost:
        return _total([self._of(one) for one in self._computations[computation]])

    def _once(self, instruction: _Instruction) -> Cost:
        return _total([self.cost(name) for name in instruction.called])

    def _of(self, instruction: _Instruction) -> Cost:
        if instruction.kind == "while":
            turns = TURNS if instruction.turns is None else instruction.turns
            return Cost(*(turns * part for part in self._once(instruction)))
        if instruction.kind == "conditional":
            return max(map(self.cost, instruction.called))
        if instruction.kind in ("call", "async-start"):
            return self._once(instruction)
        return Cost(0, 0) if instruction.kind in _FREE else Cost(1, instruction.moved)


def _total(costs: list[Cost]) -> Cost:
    return Cost(sum(cost.launches for cost in costs), sum(cost.moved for cost in costs))
