from .maps import GridMaps as GridMaps
