/* Hands the kernels' histogram to entropy.py. Python counts bytes a hundred times more slowly. */
#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "../../formats/native/huffman.h"

/* Returns HZ_SYMBOLS counts of 32 bits each, in the machine's byte order. */
static PyObject *histogram(PyObject *Py_UNUSED(module), PyObject *args)
{
    const uint8_t *symbols;
    Py_ssize_t count;
    if (!PyArg_ParseTuple(args, "y#", &symbols, &count))
        return NULL;
    if ((uint64_t)count > UINT32_MAX)
        return PyErr_Format(PyExc_ValueError, "%zd symbols are too many to count at once", count);
    uint32_t counts[HZ_SYMBOLS];
    hz_histogram(counts, symbols, (size_t)count);
    return PyBytes_FromStringAndSize((const char *)counts, sizeof counts);
}

static PyMethodDef functions[] = {
    {"histogram", histogram, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "archiver.stats._counting",
    .m_methods = functions,
};

PyMODINIT_FUNC PyInit__counting(void) { return PyModuleDef_Init(&definition); }
