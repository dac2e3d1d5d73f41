"""Optional dependencies, imported when first needed."""

import sys
from importlib import import_module
from typing import Any

from twostage.errors import MissingExtraError

#: What each extra installs. Messages name these: 'twostage' on PyPI is an unrelated project.
PACKAGES = {
    "dask": ("dask", "distributed"),
    "excel": ("openpyxl", "python-calamine", "xlrd"),
    "h5ad": ("anndata", "h5py"),
    "pandas": ("pandas",),
    "parquet": ("pyarrow",),
    "plot": ("matplotlib",),
    "sklearn": ("scikit-learn",),
    "zarr": ("zarr",),
}


def is_a(value: Any, module: str, name: str) -> bool:
    """`isinstance` without the import: an object of a library proves that it is loaded."""
    # Another thread may be halfway through importing it.
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def require(module: str, *, extra: str, purpose: str) -> Any:
    """The imported `module`; or an error that says what to install, or why it does not load."""
    try:
        return import_module(module)
    except MemoryError:
        raise
    # A package built for another version of NumPy raises ValueError or AttributeError.
    except Exception as error:
        top, packages = module.partition(".")[0], " ".join(PACKAGES[extra])
        absent = (error.name or top) if isinstance(error, ModuleNotFoundError) else ""
        if absent.partition(".")[0] == top and sys.modules.get(top) is None:
            raise MissingExtraError(
                f"{purpose} needs {top} (the '{extra}' extra), which is not installed. Run: "
                f"pip install {packages}"
            ) from error
        raise MissingExtraError(
            f"{purpose} needs {top}, which is installed but cannot be imported "
            f"({type(error).__name__}: {error}). Try: pip install --upgrade {packages}"
        ) from error
