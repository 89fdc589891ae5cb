"""The Cirq channel and noise model, and a sampler that scales to whole chips."""
