"""Fast change-point statistics for tracks, on CPU and GPU.

`detect` runs the published window tests, `segment` finds turns in rough tracks, and `states` finds
states of motion. Each returns an xarray Dataset, which `summary` describes in words.

The names in `__all__` and in `plot.__all__` are public, and keep working in every release. All else
is internal.
"""

import lazy_loader

# Each name is imported on first use, from where `__init__.pyi` says, so that starting is quick.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name != "plot"]
