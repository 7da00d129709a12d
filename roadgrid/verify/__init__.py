"""Scores of forecasts against observations: errors, frost, money, timing, road states and probabilities."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
