from . import diagnostics as diagnostics
from .ice import route_map as route_map
from .ice import route_profile as route_profile
from .maps import GridMaps as GridMaps
