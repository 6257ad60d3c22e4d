"""A variable that is worked out when it is first read, as those of a file are loaded."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

ON_DEMAND = "on_demand"  # in a variable's encoding: it is too dear to work out just to save it


class _Lazy(BackendArray):
    def __init__(
        self, shape: tuple[int, ...], source: Callable[[], np.ndarray] | np.ndarray
    ) -> None:
        self.shape, self.dtype, self._source = shape, np.dtype(float), source

    def _values(self) -> np.ndarray:
        if callable(self._source):
            self._source = self._source()
        return self._source

    def __getitem__(self, key: Any) -> Any:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(
            key, self.shape, basic, lambda k: np.array(self._values()[k])
        )

    def __deepcopy__(self, _: Any) -> "_Lazy":
        return self

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return _Lazy, (self.shape, self._values())


def lazy_like(model: xr.DataArray, work: Callable[[], np.ndarray], is_dear: bool) -> xr.Variable:
    data = indexing.LazilyIndexedArray(_Lazy(model.shape, work))
    return xr.Variable(model.dims, data, model.attrs, {ON_DEMAND: True} if is_dear else {})
