"""Ensembles of networks as models. The layers and the training loop are in `networks`."""
