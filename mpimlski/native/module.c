/* The hot loops, compiled once per instruction set and chosen when the module loads.
 *
 * The two sums put neighbouring points in the lanes of a vector, so that one coefficient serves a whole batch.
 * The callers in mpimlski/solvers build the tables and own every array that an address points to.
 */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define MOST_AXES 64
#define WIDEST_BATCH 32 /* points in a batch of the widest instruction set */
#define SPAN 256        /* a batch covers at most this many lattice cells of the sorted axis */

typedef struct {
    const double *points; /* (n, dimension) lattice coordinates */
    const int64_t *order; /* the points, ascending on sorted_axis */
    double *out;          /* (dimension or 1, n, outputs), added to */
    int64_t count, dimension, outputs, sorted_axis;
    double span; /* the longest stretch of sorted_axis in one batch */
    int gradient;
} Points;

/* Gaussians at the lattice nodes -ghosts .. 2^level + ghosts, optionally mixed by a matrix. */
typedef struct {
    int64_t axis, level, ghosts, reach, columns;
    const double *matrix; /* (nodes, columns), or NULL for a window of bare Gaussians */
} Basis;

typedef struct {
    const Basis *bases;
    const double *shapes;
    const int64_t *terms; /* per term: address, axes, axes in the left factor, basis numbers... */
    int64_t basis_count, term_count, most_left, most_right;
    int mirrored;
} TensorSum;

enum { INVERSE_ROOT, EXPONENTIAL, CUTOFF, GAUSSIAN };

typedef struct {
    const int64_t *terms; /* per term: address, centres' address or 0, centres, axes, (axis, level)... */
    const double *shapes, *polynomial;
    int64_t term_count, envelope, power, degree;
} RadialSum;

#define JOIN(name, suffix) name##_##suffix
#define EXPAND(name, suffix) JOIN(name, suffix)
#define N(name) EXPAND(name, ISA)

#define ISA portable
#define LANES 2
#define VECTORS 3
#define TARGET
#include "simd.h"

#ifdef __x86_64__
#include <immintrin.h>
#define ISA avx2
#define LANES 4
#define VECTORS 3
#define TARGET __attribute__((target("avx2,fma")))
#include "simd.h"

#define ISA avx512
#define LANES 8
#define VECTORS 4
#define TARGET __attribute__((target("avx512f,avx512dq,fma")))
#include "simd.h"
#endif

static int (*tensor_sum)(const Points *, const TensorSum *);
static int (*radial_sum)(const Points *, const RadialSum *);
static int (*band_solve)(const double *, double *, int64_t, int64_t, int64_t);
#define USE(isa) (tensor_sum = tensor_sum_##isa, radial_sum = radial_sum_##isa, band_solve = band_solve_##isa, #isa)

static const char *choose(int most_lanes) {
#ifdef __x86_64__
    if (most_lanes >= 8 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) return USE(avx512);
    if (most_lanes >= 4 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return USE(avx2);
#endif
    return USE(portable);
}

static PyObject *py_choose(PyObject *self, PyObject *args) {
    int most_lanes = 8;
    return PyArg_ParseTuple(args, "|i", &most_lanes) ? PyUnicode_FromString(choose(most_lanes)) : NULL;
}

/* Both sums take (points, order, out, dimension, outputs, sorted axis, its finest level, gradient). */
static int read_points(PyObject *call, Points *at, Py_buffer views[3]) {
    int dimension, outputs, sorted_axis, finest, gradient;
    if (!PyArg_ParseTuple(call, "y*y*w*iiiip", views, views + 1, views + 2, &dimension, &outputs,
                          &sorted_axis, &finest, &gradient))
        return 0;
    *at = (Points){views[0].buf, views[1].buf, views[2].buf, views[1].len / 8, dimension,
                   outputs,      sorted_axis,  ldexp(SPAN, -finest), gradient};
    return 1;
}

static PyObject *finish(int succeeded, Py_buffer *views, int count) {
    for (int i = 0; i < count; i++) PyBuffer_Release(views + i);
    if (!succeeded) return PyErr_Occurred() ? NULL : PyErr_NoMemory();
    Py_RETURN_NONE;
}

static PyObject *py_tensor_sum(PyObject *self, PyObject *args) {
    PyObject *call;
    Py_buffer views[6];
    long long terms, left, right;
    int mirrored, succeeded;
    Points at;
    if (!PyArg_ParseTuple(args, "Oy*y*y*LLLp", &call, views, views + 1, views + 2, &terms, &left, &right,
                          &mirrored))
        return NULL;
    if (!read_points(call, &at, views + 3)) return finish(0, views, 3);
    TensorSum sum = {views[0].buf, views[1].buf, views[2].buf, views[1].len / 8, terms, left, right, mirrored};
    Py_BEGIN_ALLOW_THREADS
    succeeded = tensor_sum(&at, &sum);
    Py_END_ALLOW_THREADS
    return finish(succeeded, views, 6);
}

static PyObject *py_radial_sum(PyObject *self, PyObject *args) {
    PyObject *call;
    Py_buffer views[6];
    int envelope, power, succeeded;
    Points at;
    if (!PyArg_ParseTuple(args, "Oy*y*y*ii", &call, views, views + 1, views + 2, &envelope, &power))
        return NULL;
    if (!read_points(call, &at, views + 3)) return finish(0, views, 3);
    RadialSum sum = {views[0].buf, views[1].buf, views[2].buf,        views[1].len / 8,
                     envelope,     power,        views[2].len / 8 - 1};
    Py_BEGIN_ALLOW_THREADS
    succeeded = radial_sum(&at, &sum);
    Py_END_ALLOW_THREADS
    return finish(succeeded, views, 6);
}

static PyObject *py_band_solve(PyObject *self, PyObject *args) {
    Py_buffer views[2];
    long long rows;
    if (!PyArg_ParseTuple(args, "y*w*L", views, views + 1, &rows)) return NULL;
    return finish(band_solve(views[0].buf, views[1].buf, rows, views[0].len / 8 / rows, views[1].len / 8 / rows), views, 2);
}

static PyMethodDef methods[] = {
    {"tensor_sum", py_tensor_sum, METH_VARARGS, "Add tensor products of Gaussian bases at points."},
    {"radial_sum", py_radial_sum, METH_VARARGS, "Add radial kernels at points."},
    {"band_solve", py_band_solve, METH_VARARGS, "Solve in place with a banded Cholesky factor."},
    {"choose", py_choose, METH_VARARGS, "Use the best instruction set up to so many lanes, and name it."},
    {NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_mpimlski_native", NULL, -1, methods};

PyMODINIT_FUNC PyInit__mpimlski_native(void) {
    choose(8);
    PyObject *created = PyModule_Create(&module);
    if (created && PyModule_AddIntMacro(created, SPAN) < 0) Py_CLEAR(created);
    return created;
}
