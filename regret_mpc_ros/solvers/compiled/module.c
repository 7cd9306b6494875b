/* The kernels as Python functions. Each takes arrays and then numbers, and checks them all. */

#include <Python.h>

#include "kernels.h"

enum { MOST = 16 };
#define COUNT(type) (int)(sizeof(type) / sizeof(Array))

/* The arguments of one call. Its arrays are borrowed until `finish`. */
typedef struct { Py_buffer views[MOST]; double numbers[MOST]; int borrowed; } Call;

/* Read so many arrays of doubles into `into`, or without it arrays of floats, and then numbers. */
static int begin(Call *call, PyObject *const *given, Py_ssize_t count, void *into, int arrays,
                 int numbers) {
    call->borrowed = 0;
    if (count != arrays + numbers) return 0;
    for (int i = 0; i < arrays; i++) {
        Py_buffer *view = &call->views[i];
        if (PyObject_GetBuffer(given[i], view, PyBUF_ND | PyBUF_FORMAT) < 0) return 0;
        call->borrowed++;
        if (strcmp(view->format + strspn(view->format, "@<"), into ? "d" : "f")) return 0;
        if (into) ((Array *)into)[i] = (Array){view->buf, view->len / sizeof(double)};
    }
    for (int i = 0; i < numbers; i++) call->numbers[i] = PyFloat_AsDouble(given[arrays + i]);
    return !PyErr_Occurred();
}

/* Return some numbers as a tuple. Without any, the call was wrong. */
static PyObject *finish(Call *call, int count, const double *numbers) {
    while (call->borrowed) PyBuffer_Release(&call->views[--call->borrowed]);
    if (!numbers && !PyErr_Occurred())
        PyErr_SetString(PyExc_ValueError, "The sizes or types of the arrays do not match.");
    PyObject *result = numbers ? PyTuple_New(count) : NULL;
    for (int i = 0; result && i < count; i++) {
        PyObject *number = PyFloat_FromDouble(numbers[i]);
        if (number) PyTuple_SET_ITEM(result, i, number);
        else Py_CLEAR(result);
    }
    return result;
}

/* Both take a matrix (n, c), a second array and the result (n, c) in float32, and then n. */
static PyObject *project(PyObject *const *given, Py_ssize_t count, int ball) {
    Call call;
    if (!begin(&call, given, count, NULL, 3, 1)) return finish(&call, 0, NULL);
    Py_buffer *matrix = call.views, *second = matrix + 1, *out = matrix + 2;
    Py_ssize_t n = call.numbers[0], column = n * sizeof(float);
    int fits = n > 0 && matrix->len > 0 && matrix->len % column == 0 && out->len == matrix->len &&
               (ball ? n <= MAX_SIDE && second->len == n * column : second->len == column);
    if (fits)
        (ball ? over_ball : over_rows)(matrix->buf, second->buf, out->buf, n, matrix->len / column);
    return finish(&call, 0, fits ? call.numbers : NULL);
}

static PyObject *call_ball(PyObject *module, PyObject *const *given, Py_ssize_t count) {
    return project(given, count, 1);
}

static PyObject *call_rows(PyObject *module, PyObject *const *given, Py_ssize_t count) {
    return project(given, count, 0);
}

static PyObject *call_length(PyObject *module, PyObject *const *given, Py_ssize_t count) {
    Call call;
    if (!begin(&call, given, count, NULL, 0, 2)) return finish(&call, 0, NULL);
    return PyLong_FromLong(workspace_length(call.numbers[0], call.numbers[1]));
}

static PyObject *call_distance(PyObject *module, PyObject *const *given, Py_ssize_t count) {
    Call call;
    struct { Qp qp; Array b; } it;
    double *numbers = call.numbers;
    if (!begin(&call, given, count, &it, COUNT(it), 3) || !qp_fits(&it.qp) ||
        it.b.length != it.qp.multipliers.length || !(0 <= *numbers && *numbers <= it.qp.y.length))
        return finish(&call, 0, NULL);
    Outcome outcome = least_distance(&it.qp, it.b.at, numbers[0], numbers[1], numbers[2]);
    return finish(&call, 3, (double[]){outcome.solved, outcome.cut_off, outcome.spent});
}

static PyObject *call_product(PyObject *module, PyObject *const *given, Py_ssize_t count) {
    Call call;
    Product it;
    int fits = begin(&call, given, count, &it, COUNT(it), 0) && product_fits(&it);
    if (fits) add_product(&it);
    return finish(&call, 0, fits ? call.numbers : NULL);
}

static PyObject *call_free(PyObject *module, PyObject *const *given, Py_ssize_t count) {
    Call call;
    FreePath path;
    if (!begin(&call, given, count, &path, COUNT(path), 3) || !free_path_fits(&path, *call.numbers))
        return finish(&call, 0, NULL);
    Game game = free_plan(&path, call.numbers[0], call.numbers[1], call.numbers[2]);
    return finish(&call, 5, (double[]){game.calm, game.level, game.energy, game.gain, game.slack});
}

static PyObject *call_pin(PyObject *module, PyObject *const *given, Py_ssize_t count) {
    Call call;
    Pinning pinning;
    if (!begin(&call, given, count, &pinning, COUNT(pinning), 1) || !pinning_fits(&pinning))
        return finish(&call, 0, NULL);
    Move m = pin_first_input(&pinning, call.numbers[0]);
    return finish(&call, 6,
                  (double[]){m.qps_solved, m.effort, m.distance, m.size, m.pull, m.slack});
}

#define FAST(function) (PyCFunction)(void (*)(void))function, METH_FASTCALL
static PyMethodDef functions[] = {
    {"over_ball", FAST(call_ball)},
    {"over_rows", FAST(call_rows)},
    {"workspace_length", FAST(call_length)},
    {"least_distance", FAST(call_distance)},
    {"add_product", FAST(call_product)},
    {"free_plan", FAST(call_free)},
    {"pin_first_input", FAST(call_pin)},
    {NULL},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_kernels", NULL, 0, functions};

PyMODINIT_FUNC PyInit__kernels(void) {
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddIntMacro(module, MAX_SIDE) < 0) Py_CLEAR(module);
    return module;
}
