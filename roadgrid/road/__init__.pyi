from .ice.results import IceForecast as IceForecast
from .ice.scoring import ice_outlook as ice_outlook
from .ice.scoring import ice_scores as ice_scores
from .ice.settings import IcePriors as IcePriors
from .salt import salt_dose as salt_dose
