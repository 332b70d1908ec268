/* The delta's part of formats.native._kernels. _kernels.pyi describes each function. */
#include "../stable_abi.h"

#include "delta.h"

static bool require(bool condition)
{
    if (!condition)
        PyErr_SetString(PyExc_ValueError, "a buffer has the wrong size or is not aligned");
    return condition;
}

static bool take_old_version(hz_old_version *old, const Py_buffer *bytes, const Py_buffer *table)
{
    size_t slots = (size_t)table->len / sizeof(uint32_t);
    if (!require(slots >= 2 && slots <= INT32_MAX && (uintptr_t)table->buf % 4 == 0 &&
                 bytes->len <= INT32_MAX))
        return false;
    *old = (hz_old_version){bytes->buf, (size_t)bytes->len, table->buf, hz_log2((uint32_t)slots)};
    return true;
}

static PyObject *index_old_version(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer bytes, table;
    hz_old_version old;
    if (!PyArg_ParseTuple(args, "y*w*", &bytes, &table))
        return NULL;
    bool is_valid = take_old_version(&old, &bytes, &table);
    if (is_valid) {
        PyThreadState *thread = PyEval_SaveThread();
        hz_index_old_version(&old);
        PyEval_RestoreThread(thread);
    }
    PyBuffer_Release(&bytes);
    PyBuffer_Release(&table);
    return is_valid ? Py_BuildValue("") : NULL;
}

static PyObject *find_delta(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer bytes, table, new_bytes, matches;
    unsigned guess, min_size;
    hz_old_version old;
    if (!PyArg_ParseTuple(args, "y*y*y*IIw*", &bytes, &table, &new_bytes, &guess, &min_size,
                          &matches))
        return NULL;
    PyObject *result = NULL;
    size_t size = (size_t)new_bytes.len, room = (size_t)matches.len / sizeof(hz_delta_match);
    if (take_old_version(&old, &bytes, &table) &&
        require(min_size >= HZ_DELTA_HASHED && size <= INT32_MAX && room >= size / min_size &&
                (!room || (uintptr_t)matches.buf % 4 == 0))) {
        PyThreadState *thread = PyEval_SaveThread();
        size_t count = hz_find_delta(matches.buf, &old, new_bytes.buf, size, guess, min_size);
        PyEval_RestoreThread(thread);
        result = PyLong_FromSize_t(count);
    }
    PyBuffer_Release(&bytes);
    PyBuffer_Release(&table);
    PyBuffer_Release(&new_bytes);
    PyBuffer_Release(&matches);
    return result;
}

PyMethodDef hz_delta_functions[] = {
    {"index_old_version", index_old_version, METH_VARARGS, NULL},
    {"find_delta", find_delta, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
