"""The kinds of CPU that portable kernels are compiled for, and which of them can run here."""

import platform
from typing import Final

# Each is LLVM's name for it, with the instructions that its code may use. The fastest is first.
_LEVELS: Final = {
    "x86-64-v3": (
        *("sse3", "ssse3", "sse4.1", "sse4.2", "popcnt", "cx16", "sahf"),
        *("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"),
    ),
    "generic": (),
}


def portable_cpus() -> list[str]:
    """Name the kinds that together cover every CPU of this machine's architecture."""
    return list(_LEVELS) if platform.machine() in ("x86_64", "AMD64") else ["generic"]


def runnable_cpus(features: str) -> list[str]:
    """Name the kinds whose code a CPU can run, given its features as "+avx2,-fma" and so on."""
    present = {each[1:] for each in features.split(",") if each.startswith("+")}
    return [name for name, needed in _LEVELS.items() if present.issuperset(needed)]
