"""The paper's mathematics: frames, Gaussians, EM, the HSMM and online SVA."""
