"""What a compiled program asks of a device, counted in the compiler's text of it."""

import collections
import math
import re
from typing import NamedTuple

_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%?([\w.-]+) = (.+?) ([a-z][a-z-]*)\((.*)")
_ARRAY = re.compile(r"\b(?:pred|[a-z]+(\d+)\w*)\[([\d,]*)]")
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all", "add-dependency"}

Counts = collections.Counter[str]


class _Instruction(NamedTuple):
    size_bytes: int
    operation: str
    rest: str  # its operands and attributes

    def named(self, attributes: str) -> list[str]:
        found = re.findall(rf"\b(?:{attributes})=(\{{[^}}]*}}|\S+)", self.rest)
        return re.findall(r"[\w.-]+", " ".join(found))


def _size_bytes(shape: str) -> int:
    arrays = _ARRAY.findall(shape)
    return sum(int(bits or 8) * math.prod(int(x) for x in dims.split(",") if x) // 8 for bits, dims in arrays)


def _computations(text: str) -> dict[str, dict[str, _Instruction]]:
    """Each one's instructions by name. The whole program is "ENTRY"."""
    found: dict[str, dict[str, _Instruction]] = {}
    for line in text.splitlines():
        if line.endswith("{") and not line.startswith(" "):
            body = found[line.split()[0].lstrip("%")] = {}
        elif found and (match := _INSTRUCTION.match(line)):
            body[match[1]] = _Instruction(_size_bytes(match[2]), match[3], match[4])
    return found


def count_launches(text: str) -> dict[str, int]:
    """The `kernels`, their `bytes_written`, and the `repeated_scatters`, whose indices may repeat.

    A loop counts as its body and its test times its largest count, and a choice as its longest branch.
    """
    computations = _computations(text)

    def turns(loop: _Instruction) -> int:
        if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', loop.rest):
            return int(known[1])
        test = computations[loop.named("condition")[0]].values()
        limits = (re.match(r"\d+(?=\))", x.rest) for x in test if x.operation == "constant")
        return max((int(limit[0]) for limit in limits if limit), default=1)

    def of_kernel(kernel: _Instruction) -> Counts:
        fused = computations[kernel.named("calls")[0]] if kernel.operation == "fusion" else {"": kernel}
        written, scatters = kernel.size_bytes, 0
        for x in fused.values():
            scatters += x.operation == "scatter" and "unique_indices=true" not in x.rest
            if x.operation == "dynamic-update-slice" and x.size_bytes <= written:  # it is done in place
                update = fused.get(re.findall(r"%([\w.-]+)", x.rest)[1], x)
                written -= x.size_bytes - update.size_bytes
        return Counts(kernels=1, bytes_written=written, repeated_scatters=scatters)

    def of_computation(name: str) -> Counts:
        total = Counts()
        for x in computations[name].values():
            if x.operation == "while":
                once = sum(map(of_computation, x.named("body|condition")), Counts())
                total.update({key: count * turns(x) for key, count in once.items()})
            elif x.operation in ("conditional", "call", "async-start"):
                called = x.named("branch_computations|true_computation|false_computation|to_apply|calls")
                longest = max(called, key=lambda branch: of_computation(branch)["kernels"])
                total += of_computation(longest)
            elif x.operation not in _FREE and not x.operation.endswith("-done"):
                total += of_kernel(x)
        return total

    counts = of_computation("ENTRY")
    return {key: counts[key] for key in ("kernels", "bytes_written", "repeated_scatters")}
