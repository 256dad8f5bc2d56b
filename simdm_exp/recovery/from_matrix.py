"""An instrument that is given as a matrix, another library's operator, or diffraction masks."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from simdm_exp.data.catalogue import dense, is_sparse
from simdm_exp.errors import UserError
from simdm_exp.randomness import Noise
from simdm_exp.recovery._mirrors import binned_patterns, hint_at_bin
from simdm_exp.recovery._observation import Observation, as_instrument
from simdm_exp.recovery._selection import selected
from simdm_exp.recovery.dark import without_dark_frame
from simdm_exp.recovery.inputs import image_layout, load_matrix, load_numbers, load_readings
from simdm_exp.recovery.options import Options
from simdm_exp.sensing._transfer import on_device
from simdm_exp.sensing.complex import CodedDiffraction, recognise_frame
from simdm_exp.sensing.dense import DenseOperator
from simdm_exp.sensing.instruments import adapters
from simdm_exp.sensing.instruments.base import Instrument
from simdm_exp.sensing.instruments.combinations import (
    Affine,
    Paired,
    Pairing,
    Reordered,
    pair_differences,
)
from simdm_exp.sensing.instruments.sparse import SparseOperator
from simdm_exp.sensing.operator import Operator
from simdm_exp.settings import Shape


def open_matrix(matrix: Any, y: Any, options: Options, device: torch.device) -> Observation:
    column_major = options.column_major
    if isinstance(matrix, Operator):
        _picture_shape(options, matrix.n)
        matrix, given, m = on_device(matrix, device), options.shape, matrix.m
    elif adapters.is_physics(matrix) or adapters.is_linear_operator(matrix):
        matrix, given = _adapted(matrix, options, device), options.shape
        m, y = matrix.m, adapters.joined(y)
    else:
        matrix, given = load_matrix(matrix, options, y)
        if options.rows is not None:
            matrix = _some_rows(matrix, selected(options.rows, matrix.shape[0], "rows"))
        if options.bin == 1:
            hint_at_bin(matrix, given, column_major)
        else:
            matrix, given = binned_patterns(matrix, given, column_major, options.bin)
        m, column_major = matrix.shape[0], column_major and options.bin == 1
    assert given is not None
    shape, pixel_order = image_layout(given, column_major)
    if not options.pairs:  # y comes first, since a sparse A of the wrong size may be vast
        readings, dark = without_dark_frame(load_readings(y, m, options), options)
        operator = whole = _operator(matrix, pixel_order, device)
    else:
        operator = _differences(whole := _operator(matrix, pixel_order, device), options.pairs)
        readings, _ = without_dark_frame(load_readings(y, 2 * operator.m, options), options)
        readings, dark = pair_differences(readings, options.pairs), 0.0
    return Observation(operator, shape, readings, dark, pixel_order=pixel_order, unit=whole.unit)


def _some_rows(matrix: Any, rows: np.ndarray) -> Any:
    """A view if they are consecutive, since A may exceed memory."""
    if not is_sparse(matrix):
        return matrix[rows[0] : rows[-1] + 1] if (np.diff(rows) == 1).all() else matrix[rows]
    if torch.is_tensor(matrix):
        return matrix.to_sparse_coo().index_select(0, torch.tensor(rows))
    return matrix.tocsr()[rows]


def open_masks(y: Any, options: Options, device: torch.device) -> Observation:
    masks = load_numbers(options.masks, "masks", options, "biufc").squeeze()
    if masks.ndim not in (2, 3):
        raise UserError(f"masks has shape {masks.shape}. Give (H, W), or (count, H, W).")
    shape = image_layout(masks.shape[-2:], False)[0]
    if options.shape and image_layout(options.shape, False)[0] != shape:
        raise UserError(
            "shape is not that of one grey mask. Leave it out; colours are vectors of y."
        )
    native = masks.astype(masks.dtype.newbyteorder("="))
    operator = CodedDiffraction(torch.from_numpy(native), device, options.centred)
    readings, dark = without_dark_frame(load_readings(y, operator.m, options), options)
    return Observation(operator, shape, readings, dark, "a set of coded diffraction patterns")


def _picture_shape(options: Options, columns: int | None) -> Shape:
    if options.shape is None:
        raise UserError("shape is required. An operator does not say what its pictures look like.")
    n = math.prod(shape := image_layout(options.shape, False)[0])
    if columns not in (None, n):
        raise UserError(f"A has {columns} columns, but a {shape} image has {n} values.")
    return shape


def _adapted(source: Any, options: Options, device: torch.device) -> Instrument:
    if adapters.is_physics(source):
        operator = adapters.from_physics(source, _picture_shape(options, None), device)
    else:
        _picture_shape(options, source.shape[1])
        operator = adapters.from_linear_operator(source, device)
    if options.check:
        operator.verify()
    return operator


def _operator(matrix: Any, pixel_order: Tensor | None, device: torch.device) -> Operator:
    if isinstance(matrix, Operator) and not isinstance(matrix, Instrument):
        if matrix.is_complex or isinstance(matrix, DenseOperator):
            if pixel_order is not None:
                raise UserError("This operator takes its pixels row by row. Give shape=CxHxW.")
            return matrix
        matrix = as_instrument(matrix)  # whatever it says of itself, it is examined
    if is_sparse(matrix):
        stored_complex = matrix.is_complex() if torch.is_tensor(matrix) else np.iscomplexobj(matrix)
        # Only an i.i.d. complex A can be used, and that has no zeros to spare.
        matrix = dense(matrix, "A") if stored_complex else SparseOperator(matrix, device)
    if isinstance(matrix, Instrument):
        return matrix if pixel_order is None else Reordered(matrix, pixel_order)
    operator = DenseOperator(matrix, device, pixel_order)
    if operator.is_complex:
        operator.frame_rows = recognise_frame(operator)
    return operator


def _differences(operator: Operator, pairing: Pairing) -> Operator:
    """A may list each pattern with its complement, or the patterns alone."""
    if operator.is_complex:
        raise UserError("pairs= needs a real A. Leave it out.")
    whole = as_instrument(operator)
    if whole.m % 2 == 0:
        z = whole(Noise(range(4), whole.device).normal(whole.n))
        first, second = (z[:, ::2], z[:, 1::2]) if pairing == "alternating" else z.chunk(2, dim=1)
        if (first + second).std(1).sum() < 0.6 * (first - second).std(1).sum():
            return Paired(whole, pairing)
    entries = whole.adjoint(torch.eye(8, whole.m, device=whole.device))
    return Affine(whole, 2.0, -float(entries.min() + entries.max()))
