"""Eight doubles at once: the lanes that kernels compute in, and the tiles that feed them."""
