from .cubes.errors import InputError as InputError
from .cubes.errors import RoadgridError as RoadgridError

__version__: str
