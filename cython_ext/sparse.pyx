"""Products and Gauss-Seidel sweeps on one rank's rows of a sparse matrix."""
from simd cimport float2, float4, flush_denormals, inlined, per_cpu, restore_denormals

import numpy as np

# One value for each of the right-hand sides that share a matrix.
ctypedef fused pack:
    float
    float2
    float4

cdef enum Task:
    MULTIPLY, MULTIPLY_ADD, FIRST_SWEEP, FIRST_RESIDUAL, FORWARD, BACKWARD, RESIDUAL

cdef struct Rows:
    Py_ssize_t count
    const int* starts
    const int* columns
    const float* values
    const int* diagonal
    const float* inverse


cdef per_cpu add_rows(
    Py_ssize_t count, const int* starts, const int* columns, const double* values, const double* x, double* y
) noexcept nogil:
    cdef Py_ssize_t row, k
    cdef double total
    for row in range(count):
        total = y[row]
        for k in range(starts[row], starts[row + 1]):
            total += values[k] * x[columns[k]]
        y[row] = total


def multiply_add(
    const int[::1] starts, const int[::1] columns, const double[::1] values, const double[::1] x, double[::1] y
):
    """y += A x in double precision."""
    add_rows(starts.shape[0] - 1, &starts[0], &columns[0], &values[0], &x[0], &y[0])


cdef inline inlined subtract(Rows a, Py_ssize_t first, Py_ssize_t end, pack* x, pack* total) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(first, end):
        total[0] -= a.values[k] * x[a.columns[k]]


cdef inline inlined run(Rows a, Task task, pack* x, pack* b, pack* out) noexcept nogil:
    cdef Py_ssize_t row, k
    cdef float[4] zeros = [0, 0, 0, 0]
    cdef pack total, zero = (<pack*>zeros)[0]
    if task == MULTIPLY or task == MULTIPLY_ADD:
        for row in range(a.count):
            total = zero
            subtract[pack](a, a.starts[row], a.starts[row + 1], x, &total)
            if task == MULTIPLY_ADD:
                total -= out[row]
            out[row] = -total
    elif task == FIRST_SWEEP:
        for row in range(a.count):
            total = b[row]
            subtract[pack](a, a.starts[row], a.diagonal[row], x, &total)
            x[row] = a.inverse[row] * total
    elif task == FIRST_RESIDUAL:
        for row in range(a.count):
            total = zero
            subtract[pack](a, a.diagonal[row] + 1, a.starts[row + 1], x, &total)
            out[row] = total
    elif task == RESIDUAL:
        for row in range(a.count):
            total = b[row]
            subtract[pack](a, a.starts[row], a.starts[row + 1], x, &total)
            out[row] = total
    elif task == FORWARD:
        for row in range(a.count):
            total = b[row]
            subtract[pack](a, a.diagonal[row] + 1, a.starts[row + 1], x, &total)
            subtract[pack](a, a.starts[row], a.diagonal[row], x, &total)
            x[row] = a.inverse[row] * total
    else:
        for row in range(a.count - 1, -1, -1):
            total = b[row]
            subtract[pack](a, a.starts[row], a.diagonal[row], x, &total)
            # The newest values come last, so that the row need not wait for the one before it.
            for k in range(a.starts[row + 1] - 1, a.diagonal[row], -1):
                total -= a.values[k] * x[a.columns[k]]
            x[row] = a.inverse[row] * total


cdef per_cpu run_packed(Rows a, Task task, Py_ssize_t width, float* x, float* b, float* out) noexcept nogil:
    if width == 1:
        run[float](a, task, x, b, out)
    elif width == 2:
        run[float2](a, task, <float2*>x, <float2*>b, <float2*>out)
    else:
        run[float4](a, task, <float4*>x, <float4*>b, <float4*>out)


cdef class SingleMatrix:
    """CSR rows in single precision, acting on arrays of 1, 2 or 4 columns.

    The sweeps need sorted columns and a stored diagonal; a zero there leaves its unknown at zero.
    """
    cdef const int[::1] starts, columns
    cdef const float[::1] values
    cdef int[::1] diagonal
    cdef float[::1] inverse
    cdef Rows rows

    def __cinit__(self, starts, columns, values, bint square):
        cdef Py_ssize_t count = len(starts) - 1, row, k
        self.starts, self.columns, self.values = starts, columns, values
        self.diagonal, self.inverse = np.zeros(count, np.intc), np.zeros(count, np.float32)
        for row in range(count if square else 0):
            self.diagonal[row] = self.starts[row]
            for k in range(self.starts[row], self.starts[row + 1]):
                if self.columns[k] == row and self.values[k] != 0:
                    self.diagonal[row], self.inverse[row] = k, 1 / self.values[k]
        self.rows = Rows(
            count, &self.starts[0], &self.columns[0], &self.values[0], &self.diagonal[0], &self.inverse[0]
        )

    cdef void apply(self, Task task, float[:, ::1] x, float[:, ::1] b, float[:, ::1] out) noexcept:
        cdef unsigned mode = flush_denormals()
        run_packed(self.rows, task, x.shape[1], &x[0, 0], &b[0, 0], &out[0, 0])
        restore_denormals(mode)

    def multiply(self, float[:, ::1] x, float[:, ::1] out, bint add=False):
        self.apply(MULTIPLY_ADD if add else MULTIPLY, x, x, out)

    def first_sweep(self, float[:, ::1] x, float[:, ::1] b):
        """A forward sweep from x = 0, which needs the lower triangle alone."""
        self.apply(FIRST_SWEEP, x, b, x)

    def sweep(self, float[:, ::1] x, float[:, ::1] b, bint forward):
        self.apply(FORWARD if forward else BACKWARD, x, b, x)

    def residual(self, float[:, ::1] x, float[:, ::1] b, float[:, ::1] out, bint after_first_sweep):
        """out = b - A x. After the first sweep, only the upper triangle is left to subtract."""
        self.apply(FIRST_RESIDUAL if after_first_sweep else RESIDUAL, x, b, out)
