"""The terms whose rows are made from their arguments and the data, once the network is read."""
