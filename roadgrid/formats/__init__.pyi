from .grids.reading import read_grid as read_grid
from .grids.writing import write_grid as write_grid
