"""Insulin in plasma and liver (Dalla Man, Rizza and Cobelli 2007), with no secretion."""

from typing import Final

import numpy as np

from glycostream_models.physiology.jit import inlined

VOLUME_L_PER_KG: Final = 0.05
HEPATIC_EXTRACTION: Final = 0.6
INTERSTITIAL_FRACTION: Final = 0.6
M1: Final = 0.190  # Rates are per minute.
M2: Final = 0.484
M3: Final = M1 * HEPATIC_EXTRACTION / (1 - HEPATIC_EXTRACTION)
M4: Final = 0.194

# The slopes of (Ip, Il) are RATES @ (Ip, Il), plus what enters the plasma.
RATES: Final = np.array([[-(M2 + M4), M1], [M2, -(M1 + M3)]])


@inlined
def steady_pools(inflow: float) -> tuple[float, float]:
    """Ip and Il under a constant inflow per minute."""
    plasma = inflow / (M2 + M4 - M1 * M2 / (M1 + M3))
    return plasma, M2 * plasma / (M1 + M3)
