"""Muon, an optimiser for dense layers that moves a weight matrix equally in every direction.

PyTorch's own works in bfloat16, which takes many times as long on a processor without it.
"""

from collections.abc import Sequence
from typing import Final

import torch
from torch import Tensor

_MOMENTUM: Final = 0.95
_NEWTON_SCHULZ: Final = (3.4445, -4.775, 2.0315)
_ITERATIONS: Final = 5
_ADAM_STEP_SIZE: Final = 0.2  # The usual size of AdamW's step, so that both share a learning rate.


class Muon:
    """Nesterov momentum, orthogonalised, with decoupled weight decay."""

    def __init__(self, matrices: Sequence[Tensor], weight_decay: float) -> None:
        self._matrices = matrices
        self._momenta = [torch.zeros_like(matrix) for matrix in matrices]
        self._weight_decay = weight_decay

    @torch.no_grad()
    def step(self, learning_rate: float) -> None:
        """Move each matrix by its gradient."""
        for matrix, momentum in zip(self._matrices, self._momenta, strict=True):
            if matrix.grad is not None:
                momentum.lerp_(matrix.grad, 1 - _MOMENTUM)
                direction = orthogonalised(matrix.grad.lerp(momentum, _MOMENTUM))
                matrix *= 1 - learning_rate * self._weight_decay
                matrix -= learning_rate * _ADAM_STEP_SIZE * max(matrix.shape) ** 0.5 * direction


def orthogonalised(matrix: Tensor) -> Tensor:
    """Bring every singular value near 1."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    first, third, fifth = _NEWTON_SCHULZ
    matrix = matrix / (matrix.norm() + 1e-7)
    for _ in range(_ITERATIONS):
        gram = matrix @ matrix.T
        matrix = first * matrix + (third * gram + fifth * gram @ gram) @ matrix
    return matrix
