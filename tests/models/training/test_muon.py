import pytest
import torch

from glycostream_models.training.muon import Muon


@pytest.mark.parametrize("shape", [(12, 20), (20, 12)])
def test_it_takes_the_steps_of_pytorchs_own(shape):
    torch.manual_seed(0)
    start = torch.randn(shape)
    ours, theirs = (torch.nn.Parameter(start.clone()) for _ in range(2))
    muon = Muon([ours], weight_decay=0.1)
    reference = torch.optim.Muon([theirs], 0.02, 0.1, adjust_lr_fn="match_rms_adamw")
    for _ in range(5):
        ours.grad = theirs.grad = torch.randn(shape)
        muon.step(0.02)
        reference.step()
    assert (ours - theirs).norm() < 0.05 * (theirs - start).norm()
