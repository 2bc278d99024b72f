# Runs a compiled expression. Each instruction acts on a whole register of points, so dispatch costs little.
from libc cimport math
from simd cimport double8, inlined, per_cpu

cdef enum:
    ADD, SUB, MUL, DIV, NEG, MIN, MAX, SELECT, ABS, SQRT, POW, ATAN2
    EXP, LOG, SIN, COS, TAN, SINH, COSH, TANH, ASIN, ACOS, ATAN, ERF, FLOOR

ctypedef double (*function)(double) noexcept nogil

cdef function[13] FUNCTIONS = [
    math.exp, math.log, math.sin, math.cos, math.tan, math.sinh, math.cosh, math.tanh,
    math.asin, math.acos, math.atan, math.erf, math.floor,
]


cdef inline inlined arithmetic(
    int operation, double* out, const double* a, const double* b, Py_ssize_t n
) noexcept nogil:
    """Whole vectors by hand: on a short register, the compiler's checks for overlap cost more than the work."""
    cdef const double8* left = <const double8*>a
    cdef const double8* right = <const double8*>b
    cdef double8* result = <double8*>out
    cdef Py_ssize_t i
    for i in range(n >> 3):
        if operation == MUL:
            result[i] = left[i] * right[i]
        elif operation == ADD:
            result[i] = left[i] + right[i]
        else:
            result[i] = left[i] - right[i]
    for i in range(n & ~7, n):
        out[i] = a[i] * b[i] if operation == MUL else a[i] + b[i] if operation == ADD else a[i] - b[i]


cdef per_cpu interpret(const int* code, Py_ssize_t count, double** registers, Py_ssize_t n) noexcept nogil:
    """An instruction is five integers: the operation, the result's register and three operands."""
    cdef Py_ssize_t line, i
    cdef int operation
    cdef double* out
    cdef const double* a
    cdef const double* b
    cdef const double* c
    cdef double first, second
    for line in range(count):
        operation, out = code[5 * line], registers[code[5 * line + 1]]
        a, b, c = registers[code[5 * line + 2]], registers[code[5 * line + 3]], registers[code[5 * line + 4]]
        if operation == MUL:
            arithmetic(MUL, out, a, b, n)
        elif operation == ADD:
            arithmetic(ADD, out, a, b, n)
        elif operation == SUB:
            arithmetic(SUB, out, a, b, n)
        elif operation == DIV:
            for i in range(n):
                out[i] = a[i] / b[i]
        elif operation == NEG:
            for i in range(n):
                out[i] = -a[i]
        elif operation == MIN:
            for i in range(n):  # a NaN on either side must reach the result
                out[i] = a[i] if (a[i] < b[i]) | (a[i] != a[i]) else b[i]
        elif operation == MAX:
            for i in range(n):
                out[i] = a[i] if (a[i] > b[i]) | (a[i] != a[i]) else b[i]
        elif operation == SELECT:
            for i in range(n):
                first, second = b[i], c[i]
                out[i] = first if a[i] > 0 else a[i] if a[i] != a[i] else second
        elif operation == ABS:
            for i in range(n):
                out[i] = math.fabs(a[i])
        elif operation == SQRT:
            for i in range(n):
                out[i] = math.sqrt(a[i])
        elif operation == POW:
            for i in range(n):
                out[i] = math.pow(a[i], b[i])
        elif operation == ATAN2:
            for i in range(n):
                out[i] = math.atan2(a[i], b[i])
        else:
            for i in range(n):
                out[i] = FUNCTIONS[operation - EXP](a[i])
