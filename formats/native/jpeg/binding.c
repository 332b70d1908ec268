/* The JPEG kernels as the module formats.native._jpeg. _jpeg.pyi describes each function. */
#include "../stable_abi.h"

#include "../cpu.h"
#include "jpeg.h"

/* Fills `sizes` from a tuple. Raises unless they add up to `total`. */
static bool read_sizes(size_t *sizes, PyObject *tuple, size_t total)
{
    Py_ssize_t index = 0, count = PyTuple_Size(tuple);
    for (; index < count; total -= sizes[index++]) {
        sizes[index] = PyLong_AsSize_t(PyTuple_GetItem(tuple, index));
        if (sizes[index] > total)
            break;
    }
    if (!PyErr_Occurred() && (index < count || total > 0))
        PyErr_SetString(PyExc_ValueError, "the sizes of the files do not add up");
    return !PyErr_Occurred();
}

static PyObject *recode(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer original;
    PyObject *tuple, *result = NULL;
    if (!PyArg_ParseTuple(args, "y*O!", &original, &PyTuple_Type, &tuple))
        return NULL;
    size_t count = (size_t)PyTuple_Size(tuple), *sizes = calloc(count + 1, sizeof *sizes);
    if (!sizes) {
        PyErr_NoMemory();
    } else if ((size_t)original.len > HZ_JPEG_PART_MAX) {
        PyErr_SetString(PyExc_ValueError, "the files do not fit a part");
    } else if (read_sizes(sizes, tuple, (size_t)original.len)) {
        hz_jpeg_buffer out = {0};
        PyThreadState *thread = PyEval_SaveThread();
        hz_status status = hz_jpeg_recode(&out, original.buf, sizes, count);
        PyEval_RestoreThread(thread);
        result = status == HZ_OK
                     ? PyBytes_FromStringAndSize((const char *)out.bytes, (Py_ssize_t)out.size)
                     : PyErr_NoMemory();
        free(out.bytes);
    }
    free(sizes);
    PyBuffer_Release(&original);
    return result;
}

static PyObject *rebuild(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer recoded, out;
    if (!PyArg_ParseTuple(args, "y*w*", &recoded, &out))
        return NULL;
    PyThreadState *thread = PyEval_SaveThread();
    hz_status status = hz_jpeg_rebuild(out.buf, (size_t)out.len, recoded.buf, (size_t)recoded.len);
    PyEval_RestoreThread(thread);
    PyBuffer_Release(&recoded);
    PyBuffer_Release(&out);
    return status == HZ_JPEG_NO_MEMORY ? PyErr_NoMemory() : PyLong_FromLong(status);
}

static PyObject *use_variant(PyObject *Py_UNUSED(module), PyObject *args)
{
    const char *name;
    if (!PyArg_ParseTuple(args, "s", &name))
        return NULL;
    return PyBool_FromLong(hz_use_variant(name));
}

static PyMethodDef functions[] = {
    {"recode", recode, METH_VARARGS, NULL},
    {"rebuild", rebuild, METH_VARARGS, NULL},
    {"use_variant", use_variant, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "formats.native._jpeg",
    .m_methods = functions,
};

PyMODINIT_FUNC PyInit__jpeg(void) { return PyModuleDef_Init(&definition); }
