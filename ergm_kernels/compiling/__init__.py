"""How Python becomes machine code here: our numba options, its cache and vector instructions."""
