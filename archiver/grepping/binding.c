/* archiver.grepping._scan: see _scan.pyi. */
#include "../../formats/native/stable_abi.h"

#include <string.h>

#include "scan.h"

static size_t bound_at(const Py_buffer *bounds, Py_ssize_t number, size_t most)
{
    uint64_t bound;
    memcpy(&bound, (const char *)bounds->buf + number * sizeof bound, sizeof bound);
    return bound < most ? bound : most;
}

static PyObject *mark_ranges(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer data, bounds, literal, marks;
    int ignore_case;
    if (!PyArg_ParseTuple(args, "y*y*y*pw*", &data, &bounds, &literal, &ignore_case, &marks))
        return NULL;
    bool is_valid = literal.len > 0 && bounds.len / (Py_ssize_t)sizeof(uint64_t) > marks.len;
    PyThreadState *thread = PyEval_SaveThread();
    uint8_t *mark = marks.buf;
    for (Py_ssize_t i = 0; is_valid && i < marks.len; i++) {
        size_t end = bound_at(&bounds, i + 1, data.len), start = bound_at(&bounds, i, end);
        mark[i] = mark[i] || hz_contains((const uint8_t *)data.buf + start, end - start,
                                         literal.buf, literal.len, ignore_case);
    }
    PyEval_RestoreThread(thread);
    PyBuffer_Release(&data);
    PyBuffer_Release(&bounds);
    PyBuffer_Release(&literal);
    PyBuffer_Release(&marks);
    if (!is_valid)
        return PyErr_Format(PyExc_ValueError, "the literal is empty, or bounds are missing");
    return Py_NewRef(Py_None);
}

static PyMethodDef methods[] = {
    {"mark_ranges", mark_ranges, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "_scan",
    .m_methods = methods,
};

PyMODINIT_FUNC PyInit__scan(void)
{
    return PyModule_Create(&definition);
}
