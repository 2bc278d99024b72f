"""Evaluate a compiled expression over arrays."""
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.string cimport memcpy
from simd cimport VECTOR_LEVEL, double8

import numpy as np

include "interpreter.pxi"

# In the order of the interpreter's enum.
OPERATIONS = (
    "add", "sub", "mul", "div", "neg", "min", "max", "select", "abs", "sqrt", "pow", "atan2",
    "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan", "erf", "floor",
)

cdef enum:
    CHUNK = 256

cdef struct Operand:
    char* data
    Py_ssize_t plane, row
    int register


def vector_level():
    return VECTOR_LEVEL.decode()


cdef per_cpu add_up(const double* values, Py_ssize_t n, double* total) noexcept nogil:
    cdef double[8] partial = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef Py_ssize_t i
    for i in range(n // 8):
        (<double8*>partial)[0] += (<const double8*>values)[i]
    for i in range(n - n % 8, n):
        partial[0] += values[i]
    for i in range(8):
        total[0] += partial[i]


def evaluate(const int[:, ::1] code, const double[::1] uniform, tuple shape, list inputs, list outputs, list sums):
    """Run `code` at every point of `shape`, and return the total of each register in `sums`.

    Registers start as `uniform`. Inputs and outputs are (register, 3D array with contiguous rows).
    """
    cdef Py_ssize_t planes = shape[0], rows = shape[1], length = shape[2]
    cdef Py_ssize_t reads = len(inputs), count = reads + len(outputs), summed = len(sums)
    cdef Py_ssize_t k, j, start, n, a
    cdef const double[:, :, :] view
    cdef double[:, ::1] storage = np.empty((uniform.shape[0], CHUNK))
    cdef const int[::1] sum_registers = np.array(sums, np.intc)
    row_totals = np.zeros((summed, planes * rows))
    cdef double[:, ::1] totals = row_totals
    cdef double** registers = <double**>PyMem_Malloc(uniform.shape[0] * sizeof(double*))
    cdef Operand* operands = <Operand*>PyMem_Malloc((count + 1) * sizeof(Operand))
    cdef double* row
    try:
        if registers == NULL or operands == NULL:
            raise MemoryError
        for a in range(uniform.shape[0]):
            registers[a] = &storage[a, 0]
            for n in range(min(length, <Py_ssize_t>CHUNK)):
                storage[a, n] = uniform[a]
        for a, (register, array) in enumerate(inputs + outputs):
            view = array
            if array.shape != shape or (length > 1 and view.strides[2] != sizeof(double)):
                raise ValueError("arrays must share one shape and have contiguous rows")
            operands[a] = Operand(<char*>&view[0, 0, 0], view.strides[0], view.strides[1], register)
        for k in range(planes):
            for j in range(rows):
                for start from 0 <= start < length by CHUNK:
                    n = min(<Py_ssize_t>CHUNK, length - start)
                    for a in range(reads):
                        row = <double*>(operands[a].data + k * operands[a].plane + j * operands[a].row)
                        registers[operands[a].register] = row + start
                    interpret(&code[0, 0], code.shape[0], registers, n)
                    for a in range(summed):
                        add_up(registers[sum_registers[a]], n, &totals[a, k * rows + j])
                    for a in range(reads, count):
                        row = <double*>(operands[a].data + k * operands[a].plane + j * operands[a].row)
                        memcpy(row + start, registers[operands[a].register], n * sizeof(double))
    finally:
        PyMem_Free(registers)
        PyMem_Free(operands)
    return row_totals.sum(axis=1)
