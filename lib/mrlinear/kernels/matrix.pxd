# One row at a time. Every kernel is written on these, so none has a dense and a sparse twin.

from libc.stdint cimport int32_t, int64_t, uint16_t

from mrlinear.kernels.simd cimport dense_add, dense_add_product, dense_dot, prefetch

ctypedef fused index_t:
    uint16_t
    int32_t


cdef struct Rows:
    Py_ssize_t count, columns
    const int64_t* starts  # NULL when dense
    const uint16_t* narrow  # sparse rows have narrow or wide indices
    const int32_t* wide
    const double* values  # NULL when all are 1
    Py_ssize_t ahead  # the rows that hold some 200 entries: how far to prefetch
    double bias  # the entry of every row in a last column, for the intercept


cdef class Matrix:
    cdef Rows data
    cdef readonly object starts, indices, values


cdef inline double sparse_dot(
    const index_t* at, const double* values, int64_t k, int64_t stop, const double* vector
) noexcept nogil:
    cdef double even = 0, odd = 0  # two sums hide the latency of an addition
    if values == NULL:
        while k + 1 < stop:
            even += vector[at[k]]
            odd += vector[at[k + 1]]
            k += 2
        return even + odd + (vector[at[k]] if k < stop else 0.0)
    while k + 1 < stop:
        even += values[k] * vector[at[k]]
        odd += values[k + 1] * vector[at[k + 1]]
        k += 2
    return even + odd + (values[k] * vector[at[k]] if k < stop else 0.0)


cdef inline void sparse_add(
    const index_t* at, const double* values, int64_t start, int64_t stop,
    double scale, const double* factors, double* out,
) noexcept nogil:
    cdef int64_t k
    cdef double term
    for k in range(start, stop):
        term = scale if values == NULL else scale * values[k]
        out[at[k]] += term if factors == NULL else term * factors[at[k]]


cdef inline double row_dot(const Rows* rows, Py_ssize_t i, const double* vector) noexcept nogil:
    cdef double total = rows.bias * vector[rows.columns]
    if rows.starts == NULL:
        return total + dense_dot(rows.values + i * rows.columns, vector, rows.columns)
    if rows.narrow != NULL:
        return total + sparse_dot(
            rows.narrow, rows.values, rows.starts[i], rows.starts[i + 1], vector
        )
    return total + sparse_dot(rows.wide, rows.values, rows.starts[i], rows.starts[i + 1], vector)


cdef inline void row_add(
    const Rows* rows, Py_ssize_t i, double scale, const double* factors, double* out
) noexcept nogil:
    """out += scale * row, entry by entry times `factors` unless that is NULL."""
    out[rows.columns] += scale * rows.bias * (1.0 if factors == NULL else factors[rows.columns])
    if rows.narrow != NULL:
        sparse_add(
            rows.narrow, rows.values, rows.starts[i], rows.starts[i + 1], scale, factors, out
        )
    elif rows.starts != NULL:
        sparse_add(rows.wide, rows.values, rows.starts[i], rows.starts[i + 1], scale, factors, out)
    elif factors == NULL:
        dense_add(out, scale, rows.values + i * rows.columns, rows.columns)
    else:
        dense_add_product(out, scale, rows.values + i * rows.columns, factors, rows.columns)


cdef inline int64_t row_start(const Rows* rows, Py_ssize_t i) noexcept nogil:
    return i * rows.columns if rows.starts == NULL else rows.starts[i]


cdef inline Py_ssize_t column_at(const Rows* rows, int64_t start, int64_t k) noexcept nogil:
    if rows.starts == NULL:
        return k - start
    return rows.narrow[k] if rows.narrow != NULL else rows.wide[k]


cdef inline double value_at(const Rows* rows, int64_t k) noexcept nogil:
    return 1.0 if rows.values == NULL else rows.values[k]


cdef inline void row_prefetch(const Rows* rows, Py_ssize_t i) noexcept nogil:
    cdef int64_t k = row_start(rows, i)
    if rows.values != NULL:
        prefetch(rows.values + k)
        prefetch(rows.values + k + 8)
        prefetch(rows.values + k + 16)
    if rows.narrow != NULL:
        prefetch(rows.narrow + k)
    elif rows.wide != NULL:
        prefetch(rows.wide + k)
        prefetch(rows.wide + k + 16)


cdef inline void columns_prefetch(
    const Rows* rows, Py_ssize_t i, const double* vector
) noexcept nogil:
    """The entries of `vector` that row i will need. With narrow indices it is in the cache."""
    cdef int64_t k
    if rows.wide != NULL and i < rows.count:
        for k in range(rows.starts[i], rows.starts[i + 1]):
            prefetch(vector + rows.wide[k])


cdef inline void look_ahead(const Rows* rows, Py_ssize_t i, const double* vector) noexcept nogil:
    """For a pass in the order of the rows that has come to row i."""
    if rows.wide != NULL:
        prefetch(rows.wide + rows.starts[i] + 768)
        prefetch(rows.wide + rows.starts[i] + 784)
        columns_prefetch(rows, i + rows.ahead, vector)
