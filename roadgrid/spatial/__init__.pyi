from .fitting import fit_structure as fit_structure
from .geometry import grid_crs as grid_crs
from .interpolation import analysis_variance as analysis_variance
from .interpolation import interpolate as interpolate
from .interpolation import leave_one_out as leave_one_out
from .structure import Structure as Structure
