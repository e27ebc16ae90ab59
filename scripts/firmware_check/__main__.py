"""Usage: firmware_check TIOT FOLDER [--update], where FOLDER has what scripts/firmware built."""

import re
import sys
import tempfile
from pathlib import Path

from .image import Failure, Image, depth
from .live import Site, check
from .process import Process

SIMULATOR = Path(__file__).resolve().parents[2] / "hw/testbed/src/instructions.rs"
CONSTANT = re.compile(r"(pub const (\w+): u64 = )(\d+)")
# Compilers differ by less than this.
TOLERANCE = 0.15


def count(image: Path) -> dict[str, int]:
    options = "-machine mps2-an385 -icount shift=0 -display none -monitor none -serial null -serial stdio"
    qemu = Process("the counting image", "qemu-system-arm", *options.split(), "-kernel", image)
    try:
        if qemu.expect("^(done|panic)$")[1] != "done":
            raise Failure(f"the node did not answer as it should after {qemu.lines}")
    finally:
        qemu.kill()
    return {said[1]: int(said[2]) for said in qemu.said(r"^([a-z-]+) (\d+)$")}


def check_simulator(counts: dict[str, int], update: bool) -> None:
    def measured(constant: re.Match[str]) -> int:
        return counts[constant[2].lower().replace("_", "-")]

    if update:
        SIMULATOR.write_text(CONSTANT.sub(lambda constant: f"{constant[1]}{measured(constant)}", SIMULATOR.read_text()))
    constants = list(CONSTANT.finditer(SIMULATOR.read_text()))
    for constant in constants:
        if abs(int(constant[3]) / measured(constant) - 1) > TOLERANCE:
            stale = f"the simulator takes {constant[2]} for {constant[3]} instructions, not {measured(constant)}"
            raise Failure(f"{stale}; run scripts/firmware --update")
    check(constants, f"the simulator's {len(constants)} counts are within {TOLERANCE:.0%} of these")


def main(tiot: Path, built: Path, update: bool) -> None:
    image = Image(built / "node.elf")
    deepest = image.deepest_stack()
    counts = count(built / "count.elf")
    with tempfile.TemporaryDirectory() as folder:
        peak = Site(tiot, built, Path(folder) / "site").run()

    figures = [
        ("Flash, octets", image.flash, 40 * 1024),
        ("Static RAM plus the most stack that any path can take", image.static_ram + depth(deepest), 4608),
        ("Static RAM plus the peak stack of this run", image.static_ram + peak, 4608),
        ("Solving one puzzle, instructions", counts["puzzle"], 50_000),
        ("Checking a full block and voting, instructions", counts["full-vote"], 300_000),
    ]
    print(f"\n{'':56}{'Measured':>9}{'Budget':>9}")
    for name, figure, budget in figures:
        print(f"{name:56}{figure:9,}{budget:9,}{'  OVER' * (figure > budget)}")
    print(f"\nStatic RAM: {image.static_ram:,}. The deepest stack:")
    for function in deepest:
        print(f"{function.frame:9,}  {function.name[:100]}")
    print("Instructions:", *(f"{number:9,}  {name}" for name, number in counts.items()), "", sep="\n")

    check(all(figure <= budget for _, figure, budget in figures), "every figure is within its budget")
    check(0 < peak <= depth(deepest), "the stack that was measured is within the one that was worked out")
    # The counting image has assertions, which shows that a panic would be found.
    check(Image(built / "count.elf").panics(), "an image that can panic is seen to")
    for name in ["node", "sensor", "actuator"]:
        panics = Image(built / f"{name}.elf").panics()
        check(not panics, f"{name}.elf holds no code that panics" + "".join(f"\n  {each}" for each in panics))
    check_simulator(counts, update)


try:
    main(Path(sys.argv[1]), Path(sys.argv[2]), "--update" in sys.argv[3:])
except Failure as failure:
    sys.exit(f"firmware: {failure}")
