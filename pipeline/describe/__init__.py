"""What a program can work out about a network without a fit."""
