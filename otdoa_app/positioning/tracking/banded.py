"""Solves for a whole track and the constants that all of its epochs share, in linear time.

The information matrix is [[B, C], [C', D]]. B couples each epoch only to its neighbours, so it is
block tridiagonal, and the constants are eliminated through the Schur complement D - C' inv(B) C.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from otdoa_app.arrays import Floats

#: The unknowns in one block. It must exceed B's bandwidth, and more saves steps of Python.
_BLOCK = 64


@dataclass(frozen=True)
class Gaussian:
    """The posterior of the track x [epochs, 2] and the constants k.

    x = `points_m` - `coupling` @ (k - `constants`) + noise of `own_covariance`.
    """

    points_m: Floats
    constants: Floats
    #: Shape [epochs, 2, 2]: each epoch's covariance if the constants were known.
    own_covariance: Floats
    #: Shape [2 epochs, constants].
    coupling: Floats
    #: Shape [constants, constants]: R, where R R' is the constants' covariance.
    root: Floats

    def shared_covariance(self) -> Floats:
        """Shape [epochs, 2, 2]: what the constants' uncertainty adds to each epoch's."""
        spread = (self.coupling @ self.root).reshape(len(self.points_m), 2, -1)
        covariance: Floats = spread @ spread.transpose(0, 2, 1)
        return covariance


def solve(information: sparse.csr_array, pull: Floats, epochs: int) -> Gaussian:
    """The Gaussian with the covariance inv(information) and the mean inv(information) @ pull.

    The unknowns are east and north of each epoch, and then the constants.
    """
    size = 2 * epochs
    across = information[:size, size:].toarray()
    solved, own = _tridiagonal(information[:size, :size], np.column_stack([pull[:size], across]))
    alone, coupling = solved[:, 0], solved[:, 1:]
    schur = information[size:, size:].toarray() - across.T @ coupling
    root = np.linalg.inv(np.linalg.cholesky(schur)).T
    constants = root @ (root.T @ (pull[size:] - across.T @ alone))
    return Gaussian((alone - coupling @ constants).reshape(-1, 2), constants, own, coupling, root)


def _tridiagonal(matrix: sparse.csr_array, right: Floats) -> tuple[Floats, Floats]:
    """inv(matrix) @ right, and the 2 x 2 blocks on the diagonal of inv(matrix).

    With diagonal blocks B_n and upper ones U_n, the forward pass has S_n = B_n - U_{n-1}' G_{n-1}
    and G_n = inv(S_n) U_n. The backward pass gives the inverse's blocks as
    P_n = inv(S_n) + G_n P_{n+1} G_n', as the Rauch-Tung-Striebel smoother does.
    """
    blocks = [slice(start, start + _BLOCK) for start in range(0, len(right), _BLOCK)]
    inverses, gains, right = [], [], right.copy()
    carried: Floats | float = 0.0
    for number, block in enumerate(blocks):
        rows = matrix[block]
        inverses.append(np.linalg.inv(rows[:, block].toarray() - carried))
        if number + 1 < len(blocks):
            upper = rows[:, blocks[number + 1]].toarray()
            gains.append(inverses[-1] @ upper)
            carried = upper.T @ gains[-1]
            right[blocks[number + 1]] -= gains[-1].T @ right[block]
    own = np.zeros((len(right) // 2, 2, 2))
    for number, block in reversed(list(enumerate(blocks))):
        right[block] = inverses[number] @ right[block]
        if number < len(gains):
            right[block] -= gains[number] @ right[blocks[number + 1]]
            inverses[number] += gains[number] @ inverses[number + 1] @ gains[number].T
        count = len(inverses[number]) // 2
        pairs = inverses[number].reshape(count, 2, count, 2)
        own[block.start // 2 : block.start // 2 + count] = np.einsum("iaib->iab", pairs)
    return right, own
