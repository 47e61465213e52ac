"""Lets compiled code hand an array to a kernel that Python calls with bytes."""

from typing import Any

from numba import typeof, types
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic


@intrinsic
def as_bytes(_: Any, packed: Any) -> Any:
    """View a contiguous uint8 array as bytes, so that the kernel is not compiled a second time."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Numba lays out both types alike.
        return impl_ret_borrowed(context, builder, signature.return_type, values[0])

    is_flat = isinstance(packed, types.Buffer) and (packed.ndim, packed.layout) == (1, "C")
    return (typeof(b"")(packed), build) if is_flat and packed.dtype == types.uint8 else None
