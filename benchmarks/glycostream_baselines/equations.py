"""The insulin chain in plain Python, as scipy's solve_ivp is usually given it."""

from glycostream_models.physiology import plasma, subcutaneous
from glycostream_models.physiology import signalling as s
from glycostream_models.physiology.chain import Floats


def slopes(_minute: float, state: Floats, pmol_per_min: float, weight_kg: float) -> list[float]:
    """The equations as published, with the conserved states substituted."""
    x2, x3, x4, x5, x6, x7, x8, x10, x12, x13, x15, x17, x20, x21, *pools = state.tolist()
    isc1, isc2, ip, il = pools
    x1 = plasma.INTERSTITIAL_FRACTION * ip / (plasma.VOLUME_L_PER_KG * weight_kg)
    complexed = s.K8 * x10 * (0.1 - x12) - s.KM8 * x12
    k9 = s.K9_BASAL + (s.K9_STIMULATED - s.K9_BASAL) * x12 / s.PI3K
    k13 = s.K13 + (40 / 60 - 4 / 96) * s.KM13 * x17 / s.AP_EQUILIBRIUM
    rai = subcutaneous.KA1 * isc1 + subcutaneous.KA2 * isc2
    return [
        s.KM1 * x3 + s.KM3 * x5 + s.KM4 * x6 - (s.K1 * x1 + s.K4) * x2,
        s.K1 * x1 * x2 - (s.KM1 + s.K3) * x3,
        s.K2 * x1 * x5 + s.KM4P * x7 - (s.KM2 + s.K4P) * x4,
        s.K3 * x3 + s.KM2 * x4 + s.KM4P * x8 - (s.K2 * x1 + s.KM3 + s.K4P) * x5,
        s.K6 * (x7 + x8) + s.K4 * x2 - s.KM4 * x6,
        s.K4P * x4 - (s.KM4P + s.K6) * x7,
        s.K4P * x5 - (s.KM4P + s.K6) * x8,
        s.K7 * (1 - x10 - x12) * (x4 + x5) / s.IR_P - s.KM7 * x10 - complexed,
        complexed,
        k9 * (100 - x13 - x15) + s.K10 * x15 - (s.KM9 + s.KM10) * x13,
        s.KM10 * x13 - s.K10 * x15,
        0.1 * s.KM11 * (x13 - 0.31) / 2.79 * (100 - x17) - s.KM11 * x17,
        s.KM13 * x21 - k13 * x20 + s.K14 - s.KM14 * x20,
        k13 * x20 - s.KM13 * x21,
        pmol_per_min - (subcutaneous.KD + subcutaneous.KA1) * isc1,
        subcutaneous.KD * isc1 - subcutaneous.KA2 * isc2,
        rai - (plasma.M2 + plasma.M4) * ip + plasma.M1 * il,
        plasma.M2 * ip - (plasma.M1 + plasma.M3) * il,
    ]
