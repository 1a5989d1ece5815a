cdef struct Shape:
    Py_ssize_t d
    int m
    Py_ssize_t* start  # start[level] is where a level begins, for levels 1 to m + 1


cdef class Levels:
    cdef Shape shape
    cdef readonly Py_ssize_t length, lower_length, series_length


cdef inline Py_ssize_t level_size(const Shape* shape, int level) noexcept nogil:
    return shape.start[level + 1] - shape.start[level]

cdef void add_outer(double* out, const double* a, Py_ssize_t rows, const double* b, Py_ssize_t columns) noexcept nogil
cdef void add_outer_transposed(
    const double* out_bar, const double* a, Py_ssize_t rows, const double* b, Py_ssize_t columns,
    double* a_bar, double* b_bar,
) noexcept nogil

cdef void add_product(const Shape* shape, int top, const double* a, const double* b, double* out) noexcept nogil
cdef void add_product_transposed(
    const Shape* shape, int top, const double* a, const double* b, const double* out_bar,
    double* a_bar, double* b_bar,
) noexcept nogil

cdef void concatenate(const Shape* shape, const double* a, const double* b, double* out) noexcept nogil
cdef void concatenate_transposed(
    const Shape* shape, const double* a, const double* b, const double* out_bar, double* a_bar, double* b_bar
) noexcept nogil

cdef void series(
    const Shape* shape, int top, const double* coefficients, const double* x, double* out, double* scratch
) noexcept nogil
cdef void series_transposed(
    const Shape* shape, int top, const double* coefficients, const double* x, const double* out_bar,
    double* x_bar, double* scratch, double* scratch_bar,
) noexcept nogil

cdef void append_steps(
    const Shape* shape, double* signature, const double* dx, Py_ssize_t steps, double* scratch
) noexcept nogil
cdef void append_step_transposed(
    const Shape* shape, const double* signature, const double* dx, double* signature_bar, double* dx_bar,
    double* scratch,
) noexcept nogil
