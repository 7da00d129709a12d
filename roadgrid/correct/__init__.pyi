from .distribution import probability_below as probability_below
from .distribution import quantile as quantile
from .kalman import Kalman as Kalman
from .method import Method as Method
from .method import Progress as Progress
