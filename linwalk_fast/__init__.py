"""Find where a moving thing changes direction or speed, and how sure that is.

The names in `__all__` and in `plot.__all__` are public and stay; all else is internal.
"""

import lazy_loader

# Each name is imported on first use, from where `__init__.pyi` says, so that starting is quick.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name != "plot"]
