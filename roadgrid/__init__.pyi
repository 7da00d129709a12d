from .cubes.errors import InputError as InputError
from .cubes.errors import RoadgridError as RoadgridError
from .cubes.errors import StoreBusyError as StoreBusyError
from .workflow.backtest import backtest as backtest
from .workflow.backtest import backtest_scores as backtest_scores
from .workflow.contents import export as export
from .workflow.contents import info as info
from .workflow.correction import correct_run as correct_run
from .workflow.correction import fit as fit
from .workflow.cross_validation import cross_validate as cross_validate
from .workflow.diagnostics import diagnose as diagnose
from .workflow.examples.main_job import run_example as run_example
from .workflow.gridding import correct_grid as correct_grid
from .workflow.ice import backtest_ice as backtest_ice
from .workflow.ice import forecast_ice as forecast_ice
from .workflow.ingest import ingest as ingest
from .workflow.lookup_fields import build_lookup_fields as build_lookup_fields
from .workflow.lookup_fields import map_lookup_fields as map_lookup_fields
from .workflow.lookup_tables import build_lookup as build_lookup
from .workflow.lookup_tables import export_lookup as export_lookup
from .workflow.maps import draw_maps as draw_maps
from .workflow.quality import suspects as suspects
from .workflow.sampling import sample_grid as sample_grid
from .workflow.surface import forecast_surface as forecast_surface
from .workflow.surface import simulate_surface as simulate_surface
from .workflow.verification import verify_store as verify_store

__version__: str
