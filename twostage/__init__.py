"""Plan and conclude two-stage studies with far more variables than samples.

The names in `__all__`, and those of `twostage.simulation`, `twostage.plots` and `twostage.sklearn`,
are the public interface. Each is imported on first use, which keeps the command line quick.
"""

import lazy_loader as _lazy_loader

from twostage.version import __version__ as __version__

__getattr__, _, _names = _lazy_loader.attach_stub(__name__, __file__)
# A star import must not need the extras.
__all__ = sorted({*_names} - {"plots", "simulation", "sklearn", "__version__"})


def __dir__() -> list[str]:
    # help() fetches every name listed here, and to fetch `sklearn` needs its extra.
    return [name for name in _names if name != "sklearn" or name in globals()]
