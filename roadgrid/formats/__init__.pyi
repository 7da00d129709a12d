from .tables import ReadingOptions as ReadingOptions
from .tables import read_forecasts as read_forecasts
from .tables import read_observations as read_observations
from .tables import read_stations as read_stations
