"""Absorption of rapid-acting insulin from under the skin (Dalla Man et al. 2007, GIM)."""

from typing import Final

import numpy as np

from glycostream_models.physiology.jit import inlined

KD: Final = 0.0164  # Rates are per minute.
KA1: Final = 0.0018
KA2: Final = 0.0182

# The slopes of (Isc1, Isc2) are RATES @ (Isc1, Isc2), plus the infusion into Isc1.
RATES: Final = np.array([[-(KD + KA1), 0.0], [KD, -KA2]])


@inlined
def absorption(non_monomeric: float, monomeric: float) -> float:
    """Rai: what leaves the two pools for the plasma each minute."""
    return KA1 * non_monomeric + KA2 * monomeric


@inlined
def steady_pools(infusion: float) -> tuple[float, float]:
    """Isc1 and Isc2 under a constant infusion per minute."""
    non_monomeric = infusion / (KD + KA1)
    return non_monomeric, KD * non_monomeric / KA2
