from .history import History as History
from .history import Span as Span
