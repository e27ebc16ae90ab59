"""What an image's machine code says: its sizes, its deepest stack, and whether it can panic."""

import re
import subprocess
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path


class Failure(Exception):
    """A check did not pass."""


@dataclass
class Function:
    name: str
    frame: int = 0
    calls: set[int] = field(default_factory=set)
    # Branches, which are tail calls if they lead to another function.
    jumps: set[int] = field(default_factory=set)
    calls_through_register: bool = False
    # Instructions that this analysis cannot follow.
    obscure: list[str] = field(default_factory=list)

    def read(self, mnemonic: str, operands: str) -> None:
        target = re.search(r"([0-9a-f]+) <", operands)
        if re.fullmatch(r"bl(..)?", mnemonic) and len(mnemonic) != 3 and target:
            self.calls.add(int(target[1], 16))
        elif re.fullmatch(r"b(..)?|cbn?z", mnemonic) and target:
            self.jumps.add(int(target[1], 16))
        elif mnemonic.startswith("push") or (mnemonic.startswith("stmdb") and operands.startswith("sp!")):
            self.frame += 4 * (operands[operands.index("{") :].count(",") + 1)
        elif pushed := re.search(r"\[sp, #-(\d+)\]!", operands):
            self.frame += int(pushed[1])
        elif mnemonic.startswith("sub") and (size := re.match(r"sp, (?:sp, )?#(\d+)", operands)):
            self.frame += int(size[1])
        elif mnemonic.startswith(("blx", "bx")):
            self.calls_through_register |= operands != "lr" or mnemonic.startswith("blx")
        elif (operands.startswith("sp,") and not (mnemonic.startswith("add") and "#" in operands)) or (
            operands.startswith("pc,") and "[sp]" not in operands
        ):
            self.obscure.append(f"{mnemonic} {operands}")


def binutil(name: str, *arguments: str | Path) -> str:
    return subprocess.run([f"arm-none-eabi-{name}", *arguments], check=True, capture_output=True, text=True).stdout


class Image:
    def __init__(self, elf: Path) -> None:
        text, data, bss = map(int, binutil("size", elf).splitlines()[1].split()[:3])
        self.flash = text + data
        self.static_ram = data + bss
        self.functions: dict[int, Function] = {}
        function = Function("")
        # Every number in the image that might be the address of a function.
        dump = binutil("objdump", "--full-contents", "-j.text", "-j.rodata", "-j.data", elf)
        words = " ".join(re.findall(r"(?m)^ [0-9a-f]+((?: [0-9a-f]{8})+)", dump)).split()
        self.numbers = {int.from_bytes(bytes.fromhex(word), "little") for word in words}
        listing = binutil("objdump", "--disassemble", "--demangle", elf)
        # The linker pads after a function with 0xd4d4, which reads as a branch.
        for line in re.sub(r"(?m)^.*\td4d4 .*\n$", "", listing).splitlines():
            if label := re.fullmatch(r"([0-9a-f]+) <(.*)>:", line):
                function = self.functions[int(label[1], 16)] = Function(label[2])
            elif instruction := re.match(r"\s*[0-9a-f]+:\t[0-9a-f ]+\t(\w+)(?:\.[nw])?\t([^\t]*)", line):
                function.read(instruction[1], instruction[2])
                if instruction[1].startswith("movw"):
                    self.numbers.add(int(instruction[2].split("#")[1]))

    def panics(self) -> list[str]:
        """The linker keeps only what can be reached, so an image without these cannot panic."""
        return [each.name for each in self.functions.values() if re.search("panic|begin_unwind", each.name)]

    def deepest_stack(self) -> list[Function]:
        """The chain of calls from reset that takes the most stack, whether or not any input leads there."""
        starts = sorted(self.functions)

        entered: set[int] = set()

        def holder(address: int) -> int:
            return max(start for start in starts if start <= address)

        @cache
        def deepest(start: int) -> list[Function]:
            function = self.functions[start]
            if start in entered:
                raise Failure(f"cannot bound the stack: {function.name} is recursive")
            entered.add(start)
            if function.obscure:
                raise Failure(f"cannot bound the stack of {function.name}: {function.obscure}")
            # A tail call is counted as a call, which can only overstate the depth.
            callees = set(map(holder, function.calls)) | (set(map(holder, function.jumps)) - {start})
            if function.calls_through_register:
                callees |= {other for other in starts if other + 1 in self.numbers}
            return [function, *max(map(deepest, callees), key=depth, default=[])]

        reset = next(start for start in starts if self.functions[start].name in ("Reset", "__stext"))
        return deepest(reset)


def depth(chain: list[Function]) -> int:
    return sum(function.frame for function in chain)
