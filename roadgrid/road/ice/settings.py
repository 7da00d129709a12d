"""The priors, under their public name."""

from roadgrid.options.road import IcePriors

__all__ = ["IcePriors"]
