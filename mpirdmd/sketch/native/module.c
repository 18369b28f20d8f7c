/* The Python module mpirdmd.sketch._native. It checks the arrays, and releases the GIL while the kernels run. */

#define Py_LIMITED_API 0x030b0000
#include <Python.h>

#include <string.h>

#include "kernels.h"

static instruction_set sets[MOST_INSTRUCTION_SETS];
static int set_count;

/* The buffers that a call has borrowed. After the first fault, which sets a Python error, no more are taken. */
typedef struct {
    Py_buffer views[8];
    int count, failed;
} borrowed;

static void require(borrowed *held, int condition, const char *message) {
    if (!condition && !held->failed) {
        PyErr_SetString(PyExc_ValueError, message);
        held->failed = 1;
    }
}

static Py_buffer *borrow(borrowed *held, PyObject *array, int flags) {
    if (held->failed || array == Py_None) return NULL;
    held->failed = PyObject_GetBuffer(array, &held->views[held->count], flags | PyBUF_FORMAT) < 0;
    return held->failed ? NULL : &held->views[held->count++];
}

static PyObject *give_back(borrowed *held) {
    while (held->count) PyBuffer_Release(&held->views[--held->count]);
    return held->failed ? NULL : Py_NewRef(Py_None);
}

/* NumPy may spell out the byte order even if it is the machine's own. */
static int holds(const Py_buffer *view, const char *type) {
    const char *own_order = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? "@<" : "@>";
    return !strcmp(view->format + strspn(view->format, own_order), type);
}

static matrix borrow_matrix(borrowed *held, PyObject *array, int flags) {
    const Py_buffer *view = borrow(held, array, flags | PyBUF_STRIDES);
    if (!view) return (matrix){0};
    const int is_double = holds(view, "d");
    require(held, view->ndim == 2 && (is_double || holds(view, "f")), "not an aligned matrix of floats");
    if (held->failed) return (matrix){0};
    return (matrix){view->buf, view->shape[0], view->shape[1], view->strides[0], view->strides[1], is_double};
}

static double *borrow_doubles(borrowed *held, PyObject *array, int flags, ptrdiff_t count) {
    const Py_buffer *view = borrow(held, array, flags | PyBUF_C_CONTIGUOUS);
    if (!view) return NULL;
    require(held, holds(view, "d") && view->len == 8 * count, "an array of doubles has the wrong size");
    return view->buf;
}

/* A list of `*count` positions, which must all be below `end`. */
static const ptrdiff_t *borrow_positions(borrowed *held, PyObject *array, ptrdiff_t end, ptrdiff_t *count) {
    const Py_buffer *view = borrow(held, array, PyBUF_C_CONTIGUOUS);
    require(held, view && view->itemsize == sizeof(ptrdiff_t), "not a list of positions");
    if (held->failed) return NULL;
    const ptrdiff_t *positions = view->buf;
    *count = view->len / view->itemsize;
    for (ptrdiff_t i = 0; i < *count; i++)
        require(held, 0 <= positions[i] && positions[i] < end, "a position is out of range");
    return positions;
}

/* Run a kernel, unless an argument was refused. */
#define RUN(held, call)                        \
    if (!held.failed) {                        \
        Py_BEGIN_ALLOW_THREADS                 \
        held.failed = call;                    \
        Py_END_ALLOW_THREADS                   \
        if (held.failed) PyErr_NoMemory();     \
    }

static PyObject *run_pass(PyObject *module, PyObject *arguments, PyObject *keywords) {
    static char *names[] = {"", "", "", "factor", "Z", "Y", "projection", "gram", "energies", NULL};
    PyObject *values, *factor = Py_None, *Z = Py_None, *Y = Py_None;
    PyObject *projection = Py_None, *gram = Py_None, *energies = Py_None;
    int set, in_double;
    (void)module;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "ipO|$OOOOOO", names, &set, &in_double, &values, &factor, &Z,
                                     &Y, &projection, &gram, &energies))
        return NULL;

    borrowed held = {.count = 0};
    pass task = {.values = borrow_matrix(&held, values, 0)};
    task.Z = borrow_matrix(&held, Z, 0);
    task.Y = borrow_matrix(&held, Y, Z == Py_None ? 0 : PyBUF_WRITABLE);
    const ptrdiff_t rows = task.values.rows, columns = task.values.columns;
    const ptrdiff_t width = task.Z.data ? task.Z.columns : task.Y.columns;
    task.factor = borrow_doubles(&held, factor, 0, rows);
    task.projection = borrow_doubles(&held, projection, PyBUF_WRITABLE, width * columns);
    task.gram = borrow_doubles(&held, gram, PyBUF_WRITABLE, columns * columns);
    task.energies = borrow_doubles(&held, energies, PyBUF_WRITABLE, rows);
    require(&held, 0 <= set && set < set_count, "this processor has no such instruction set");
    require(&held, columns > 0, "the values have no columns");
    require(&held, !task.Z.data || task.Z.rows == columns, "Z needs a row for each column of the values");
    require(&held, !task.Y.data || (task.Y.rows == rows && task.Y.columns == width), "Y has the wrong shape");
    require(&held, !task.gram || !(task.Z.data || task.Y.data || task.projection), "the Gram matrix comes alone");
    require(&held, in_double || !(task.values.is_double || task.Y.is_double), "doubles need double precision");
    RUN(held, (in_double ? sets[set].in_double : sets[set].in_single)(&task))
    return give_back(&held);
}

static PyObject *add_grams(PyObject *module, PyObject *arguments) {
    PyObject *stack, *grams;
    int set;
    (void)module;
    if (!PyArg_ParseTuple(arguments, "iOO", &set, &stack, &grams)) return NULL;
    borrowed held = {.count = 0};
    const Py_buffer *view = borrow(&held, stack, PyBUF_C_CONTIGUOUS);
    require(&held, view && view->ndim == 3 && view->len && holds(view, "d"), "not a stack of matrices of doubles");
    require(&held, 0 <= set && set < set_count, "this processor has no such instruction set");
    if (held.failed) return give_back(&held);
    const ptrdiff_t count = view->shape[0], columns = view->shape[2];
    pass task = {.values = {view->buf, view->shape[1], columns, 8 * columns, 8, 1}, .stacked = count};
    task.gram = borrow_doubles(&held, grams, PyBUF_WRITABLE, count * columns * columns);
    require(&held, task.gram != NULL, "the Gram matrices are missing");
    RUN(held, sets[set].in_double(&task))
    return give_back(&held);
}

static PyObject *run_transform(PyObject *module, PyObject *arguments) {
    PyObject *values, *factor, *window, *roots, *starts, *cycles, *out;
    transform task = {.length = 0};
    int set;
    (void)module;
    if (!PyArg_ParseTuple(arguments, "iOOpnOOOOO", &set, &values, &factor, &task.remove_mean, &task.length, &window,
                          &roots, &starts, &cycles, &out))
        return NULL;
    borrowed held = {.count = 0};
    task.values = borrow_matrix(&held, values, 0);
    require(&held, 0 < task.length && task.length <= task.values.columns, "a segment does not fit in a row");
    if (held.failed) return give_back(&held);
    task.factor = borrow_doubles(&held, factor, 0, task.values.rows);
    task.window = borrow_doubles(&held, window, 0, task.length);
    task.roots = borrow_doubles(&held, roots, 0, 2 * task.length);
    task.starts = borrow_positions(&held, starts, task.values.columns - task.length + 1, &task.segments);
    task.cycles = borrow_positions(&held, cycles, task.length, &task.frequencies);
    const ptrdiff_t count = task.frequencies * task.values.rows * task.segments;
    task.coefficients = borrow_doubles(&held, out, PyBUF_WRITABLE, 2 * count);
    require(&held, task.window && task.roots && task.coefficients, "an array is missing");
    require(&held, 0 <= set && set < set_count, "this processor has no such instruction set");
    RUN(held, sets[set].run_transform(&task))
    return give_back(&held);
}

static PyObject *sum_rows(PyObject *module, PyObject *arguments) {
    PyObject *values, *sums, *energies;
    int set;
    (void)module;
    if (!PyArg_ParseTuple(arguments, "iOOO", &set, &values, &sums, &energies)) return NULL;
    borrowed held = {.count = 0};
    const matrix m = borrow_matrix(&held, values, 0);
    double *to_sums = borrow_doubles(&held, sums, PyBUF_WRITABLE, m.rows);
    double *to_energies = borrow_doubles(&held, energies, PyBUF_WRITABLE, m.rows);
    require(&held, m.data && to_sums && to_energies, "an array is missing");
    require(&held, 0 <= set && set < set_count, "this processor has no such instruction set");
    RUN(held, sets[set].sum_rows(&m, to_sums, to_energies))
    return give_back(&held);
}

static PyObject *take(PyObject *module, PyObject *arguments) {
    PyObject *values, *chosen, *out;
    (void)module;
    if (!PyArg_ParseTuple(arguments, "OOO", &values, &chosen, &out)) return NULL;
    borrowed held = {.count = 0};
    const matrix source = borrow_matrix(&held, values, 0), target = borrow_matrix(&held, out, PyBUF_WRITABLE);
    ptrdiff_t count = 0;
    const ptrdiff_t *rows = borrow_positions(&held, chosen, source.rows, &count);
    require(&held, count == target.rows, "each row of the target needs a position");
    require(&held, source.columns == target.columns && source.is_double == target.is_double, "the matrices differ");
    RUN(held, (take_rows(&source, rows, &target), 0))
    return give_back(&held);
}

static PyObject *instruction_sets(PyObject *module, PyObject *unused) {
    (void)module, (void)unused;
    PyObject *names = PyTuple_New(set_count);
    for (int i = 0; names && i < set_count; i++) {
        PyObject *name = PyUnicode_FromString(sets[i].name);
        if (!name || PyTuple_SetItem(names, i, name)) Py_CLEAR(names);
    }
    return names;
}

static PyMethodDef functions[] = {
    {"run_pass", (PyCFunction)(void (*)(void))run_pass, METH_VARARGS | METH_KEYWORDS,
     "run_pass(instruction_set, in_double, values, /, *, factor, Z, Y, projection, gram, energies); see kernels.h."},
    {"add_grams", add_grams, METH_VARARGS,
     "add_grams(instruction_set, stack, grams): add each matrix's Gram matrix to the upper triangle of its own."},
    {"run_transform", run_transform, METH_VARARGS,
     "run_transform(instruction_set, values, factor, remove_mean, length, window, roots, starts, cycles, out)."},
    {"sum_rows", sum_rows, METH_VARARGS, "sum_rows(instruction_set, values, sums, energies); see kernels.h."},
    {"take", take, METH_VARARGS, "take(values, chosen, out): copy the rows at the positions `chosen` to `out`."},
    {"instruction_sets", instruction_sets, METH_NOARGS, "The names of those that run here, the fastest first."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, .m_name = "_native", .m_doc = "The tall products in C.", .m_methods = functions};

PyMODINIT_FUNC PyInit__native(void) {
    set_count = usable_instruction_sets(sets);
    return PyModule_Create(&definition);
}
