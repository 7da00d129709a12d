from .grids.reading import read_grid as read_grid
from .grids.writing import write_grid as write_grid
from .tables import read_forecasts as read_forecasts
from .tables import read_observations as read_observations
from .tables import read_stations as read_stations
from .tabular.options import ReadingOptions as ReadingOptions
