from .checks import Flag as Flag
from .checks import quality_flags as quality_flags
