from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "__version__",
    "conditional_mle",
    "enumerate",
    "exact",
    "fisher",
    "instruction_set",
    "is_release",
    "shortest",
]

_Floats: TypeAlias = NDArray[np.float64]
_Counts: TypeAlias = tuple[_Floats, _Floats, _Floats, _Floats, _Floats | None]
_Settings: TypeAlias = tuple[float, str, float, int]

__version__: str

def instruction_set() -> str: ...
def is_release() -> bool: ...
def exact(counts: _Counts, settings: _Settings, mid_p: bool, null: float) -> _Floats: ...
def enumerate(counts: _Counts, settings: _Settings, mid_p: bool, null: float) -> _Floats: ...
def shortest(counts: _Counts, settings: _Settings, by_tail: bool, null: float) -> _Floats: ...
def fisher(counts: _Counts, settings: _Settings) -> _Floats: ...
def conditional_mle(counts: _Counts, settings: _Settings) -> _Floats: ...
