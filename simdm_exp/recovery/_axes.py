"""The ways in which an array can be a stack of pictures, and choosing among them."""

from collections.abc import Callable, Iterable
from typing import Any

import torch

from simdm_exp.settings import SMALLEST_SIDE

# By layout, such as "HWN". N counts the pictures and C the colours. Each is a view in NCHW.
Ways = dict[str, Any]


def arrangements(array: Any, layouts: Iterable[str]) -> Ways:
    """Those of the layouts in which an array or a tensor is grey or colour pictures."""
    ways = {}
    for layout in (layout for layout in layouts if len(layout) == array.ndim):
        axes = layout + "".join(axis for axis in "NC" if axis not in layout)
        whole, order = array[(..., *[None] * (4 - array.ndim))], [*map(axes.index, "NCHW")]
        view = whole.permute(order) if torch.is_tensor(array) else whole.transpose(order)
        if view.shape[1] in (1, 3) and min(view.shape[2:]) >= SMALLEST_SIDE:
            ways[layout] = view
    return ways


def preferred(ways: Ways, *tests: Callable[[str], bool]) -> Ways:
    """Each test of a layout narrows them down in turn, unless it would leave none."""
    for test in tests:
        ways = {layout: ways[layout] for layout in ways if len(ways) > 1 and test(layout)} or ways
    return ways
