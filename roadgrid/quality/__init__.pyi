from .checks import quality_flags as quality_flags
from .flags import Flag as Flag
