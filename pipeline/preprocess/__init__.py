"""From files to a network and a model in the kernels' form, with starting values."""
