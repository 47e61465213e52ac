"""Training. The corpus, labels and warning rule need no PyTorch; the other modules do."""
