"""Each player's pitch, loudness and timbre from an ensemble recording and its score.

The names in `__init__.pyi`, and those of docs/api.md, are public. They load on first use, so that
`ddspmm --help` is quick.
"""

import lazy_loader

from ddspmm_jax import core

__version__ = core.VERSION
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
