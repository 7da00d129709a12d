"""A path as users give it."""

import os
from typing import TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]
