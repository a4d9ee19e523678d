"""The periodic solution of u' = alpha(t) u + w(t), for many equations side by side.

Each cell of the grid is one step of Radau IIA, which has order 5 and is stable however stiff the
equation. Its stages are U = S u + b. Stepping from zero gives chi, and the value that the period
returns to is chi / (1 - the product of the S): no fundamental solution is ever inverted.
"""

from pyide._core.vectors cimport cloned, unaliased

import numpy as np

cdef double ROOT = 6 ** 0.5
NODES = ((4 - ROOT) / 10, (4 + ROOT) / 10, 1.0)
cdef double[9] INVERSE = np.linalg.inv([
    [(88 - 7 * ROOT) / 360, (296 - 169 * ROOT) / 1800, (-2 + 3 * ROOT) / 225],
    [(296 + 169 * ROOT) / 1800, (88 + 7 * ROOT) / 360, (-2 - 3 * ROOT) / 225],
    [(16 - ROOT) / 36, (16 + ROOT) / 36, 1 / 9.0],
]).ravel()


cdef cloned solve_cell(unaliased s0, unaliased s1, unaliased s2, unaliased b0, unaliased b1,
                       unaliased b2, const double* alpha, const double* w, double h,
                       size_t lanes) noexcept nogil:
    """(A^-1 - h alpha) U = A^-1 1 u + h w, by Cramer's rule."""
    cdef double m01 = INVERSE[1], m02 = INVERSE[2], m10 = INVERSE[3], m12 = INVERSE[5]
    cdef double m20 = INVERSE[6], m21 = INVERSE[7]
    cdef double d0 = INVERSE[0], d1 = INVERSE[4], d2 = INVERSE[8]
    cdef double r0 = d0 + m01 + m02, r1 = m10 + d1 + m12, r2 = m20 + m21 + d2
    cdef double m00, m11, m22, c0, c1, c2, scale, w0, w1, w2
    cdef size_t k
    for k in range(lanes):
        m00, m11, m22 = d0 - h * alpha[k], d1 - h * alpha[lanes + k], d2 - h * alpha[2 * lanes + k]
        w0, w1, w2 = h * w[k], h * w[lanes + k], h * w[2 * lanes + k]
        c0, c1, c2 = m11 * m22 - m12 * m21, m02 * m21 - m01 * m22, m01 * m12 - m02 * m11
        scale = 1 / (m00 * c0 + m10 * c1 + m20 * c2)
        s0[k], b0[k] = scale * (c0 * r0 + c1 * r1 + c2 * r2), scale * (c0 * w0 + c1 * w1 + c2 * w2)
        c0, c1, c2 = m12 * m20 - m10 * m22, m00 * m22 - m02 * m20, m02 * m10 - m00 * m12
        s1[k], b1[k] = scale * (c0 * r0 + c1 * r1 + c2 * r2), scale * (c0 * w0 + c1 * w1 + c2 * w2)
        c0, c1, c2 = m10 * m21 - m11 * m20, m01 * m20 - m00 * m21, m00 * m11 - m01 * m10
        s2[k], b2[k] = scale * (c0 * r0 + c1 * r1 + c2 * r2), scale * (c0 * w0 + c1 * w1 + c2 * w2)


cdef cloned close_period(unaliased u, unaliased growth, unaliased b, const double* s, size_t cells,
                         size_t lanes) noexcept nogil:
    """Turn each cell's b into its stages. `u` starts at 0, and `growth` at 1."""
    cdef size_t cell, row, k
    for cell in range(cells):
        row = (3 * cell + 2) * lanes
        for k in range(lanes):
            u[k] = s[row + k] * u[k] + b[row + k]
            growth[k] *= s[row + k]
    for k in range(lanes):
        u[k] /= 1 - growth[k]
    for cell in range(cells):
        for row in range(3 * cell, 3 * cell + 3):
            for k in range(lanes):
                b[row * lanes + k] += s[row * lanes + k] * u[k]
        for k in range(lanes):
            u[k] = b[(3 * cell + 2) * lanes + k]


def periodic_solution(const double[:, :, ::1] alpha, const double[:, :, ::1] w, double h):
    """The arguments and the result have the shape (cells, NODES, equations)."""
    cdef size_t cells = w.shape[0], lanes = w.shape[2], cell
    shape = (cells, 3, lanes)
    if np.shape(alpha) != shape or np.shape(w) != shape:
        raise ValueError("alpha and w need one shape, with three nodes a cell")
    result = np.empty(shape)
    cdef double[:, :, ::1] b = result, s = np.empty(shape)
    cdef double[::1] u = np.zeros(lanes), growth = np.ones(lanes)
    with nogil:
        for cell in range(cells if lanes else 0):
            solve_cell(&s[cell, 0, 0], &s[cell, 1, 0], &s[cell, 2, 0], &b[cell, 0, 0],
                       &b[cell, 1, 0], &b[cell, 2, 0], &alpha[cell, 0, 0], &w[cell, 0, 0], h, lanes)
        close_period(&u[0], &growth[0], &b[0, 0, 0], &s[0, 0, 0], cells, lanes)
    return result
