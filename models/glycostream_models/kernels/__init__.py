"""Where the machine code of the Numba kernels is kept, and what a call does without it."""
