"""Each map as a dense matrix, written down from its definition.

These take a sketch's random choices, and none of its arithmetic.
"""

import functools
import math

import numpy as np
from scipy import linalg

from skfastproj._sketches import (
    chain,
    code,
    entrywise,
    fjlt,
    lean_walsh,
    orthogonal,
    sparse_sign,
    srm,
)


@functools.singledispatch
def definition(S):
    raise NotImplementedError(f"Write down the matrix of {type(S).__name__} here.")


def features(S):
    return S.offset + np.arange(S.n_inputs)


def random_signs(S):
    first = getattr(S, "offset", 0)
    return S.draws("signs").signs(0, first + S.n_inputs)[first:].astype(float)


def code_matrix(messages, generator):
    """Stack the codewords as columns, with 0 → +1 and 1 → −1."""
    return (-1.0) ** (messages.astype(float) @ generator.astype(float)).T


def binary(integers, n_bits):
    return np.asarray(integers)[:, None] >> np.arange(n_bits).clip(max=63) & 1


@definition.register
def _(S: orthogonal.Identity):
    return np.eye(S.n_outputs, S.n_inputs)


@definition.register
def _(S: orthogonal.Permutation):
    return np.eye(S.n_inputs)[S.sources()]


@definition.register
def _(S: orthogonal.HadamardMixer):
    H = linalg.hadamard(S.block_size) / math.sqrt(S.block_size)
    return np.kron(np.eye(S.n_outputs // S.block_size), H)[:, : S.n_inputs] * random_signs(S)


@definition.register
def _(S: chain.Chain):
    return definition(S.second) @ definition(S.first)


@definition.register
def _(S: entrywise.Gaussian):
    numbers = S.draws("entries").normal(np.arange((S.offset + S.n_inputs) * S.n_outputs))
    return numbers.reshape(-1, S.n_outputs)[S.offset :].T / math.sqrt(S.n_outputs)


@definition.register
def _(S: entrywise.Rademacher):
    return (-1.0) ** S.draws("entries").bits(features(S), S.n_outputs).T / math.sqrt(S.n_outputs)


@definition.register
def _(S: sparse_sign.SparseSign):
    matrix, zeta = np.zeros((S.n_outputs, S.n_inputs)), S.n_nonzero
    for g in range(zeta):
        low, high = g * S.n_outputs // zeta, (g + 1) * S.n_outputs // zeta
        for j, word in enumerate(S.draws("entries").words(features(S) * zeta + g).tolist()):
            matrix[low + word // 2**32 * (high - low) // 2**32, j] = (-1) ** (word % 2)
    return matrix / math.sqrt(zeta)


@definition.register
def _(S: fjlt.SparseRandom):
    matrix, count = np.zeros((S.n_outputs, S.n_inputs)), math.ceil(S.per_column)
    columns = np.arange(S.n_inputs)
    for g in range(count):
        low, high = g * S.n_outputs // count, (g + 1) * S.n_outputs // count
        rows = low + np.floor(S.draws("rows").uniform(columns * count + g) * (high - low))
        matrix[rows.astype(int), columns] = S.draws("values").normal(columns * count + g)
    matrix = np.sign(matrix) if S.entries == "sign" else matrix
    return matrix * (S.draws("columns").uniform(columns) < S.per_column) / math.sqrt(S.per_column)


def coset_messages(S):
    """Return each feature's message: its block's (a, b), with its slot added to a."""
    blocks, positions = np.divmod(features(S), S.block_size)
    messages = S.messages(blocks)
    return messages ^ binary(S.slots()[positions], messages.shape[1])


@definition.register
def _(S: code.Cosets):
    codewords = code_matrix(coset_messages(S), S.generator()[0])
    return codewords * random_signs(S) / math.sqrt(S.n_outputs)


@definition.register
def _(S: code.RandomCodewords):
    signs = (-1.0) ** S.draws("signs").bits(features(S), 1).ravel()
    return code_matrix(S.messages(features(S)), S.generator()) * signs / math.sqrt(S.n_outputs)


@definition.register
def _(S: code.CyclicShifts):
    shifts = np.hstack([linalg.circulant(word)[:, S.shifts()] for word in S.codewords()])
    codewords = (-1.0) ** shifts[S.kept(), : S.n_inputs]
    return codewords * random_signs(S) / math.sqrt(S.n_outputs)


@definition.register
def _(S: srm.SampledHadamard):
    blocks, positions = np.divmod(features(S), S.block_size)
    n_bits = int(blocks.max()).bit_length()
    outer = S.outer_rows()[:, :n_bits] @ 2 ** np.arange(n_bits)
    H = linalg.hadamard(S.block_size << n_bits, np.int8)
    rows, columns = outer * S.block_size + S.kept(), blocks * S.block_size + S.slots()[positions]
    return H[np.ix_(rows, columns)] * (random_signs(S) if S.signed else 1) / math.sqrt(S.n_outputs)


@definition.register
def _(S: srm.SampledFourier):
    d, rows = S.n_inputs, S.kept()[:, None]
    if S.basis == "dct":
        angles = np.pi * (rows * (2 * np.arange(d) + 1) % (4 * d)) / (2 * d)
        F = np.cos(angles) * np.where(rows, math.sqrt(2), 1)
    else:
        angles = 2 * np.pi * (rows * np.arange(d) % d) / d
        F = np.cos(angles) + np.sin(angles)
    return F * (random_signs(S) if S.signed else 1) / math.sqrt(S.n_outputs)


@definition.register
def _(S: lean_walsh.LeanWalsh):
    power = functools.reduce(np.kron, [S.matrix] * S.n_levels, np.ones((1, 1), S.matrix.dtype))
    A = np.kron(np.eye(-(-S.n_inputs // power.shape[1])), power)[:, S.slots()] * S.signs()
    return np.vstack([A.real, A.imag]) if np.iscomplexobj(A) else A
