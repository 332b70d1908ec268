/* formats.native._deflate. _deflate.pyi describes each function. */
#include "../stable_abi.h"

#include <stdlib.h>

#include "deflate.h"

static const char SPLITTER[] = "deflate splitter", CUT[] = "deflate cut", INFLATER[] = "inflater";

static void free_capsule(PyObject *capsule)
{
    free(PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule)));
}

/* Hands memory from malloc over to Python, which cannot look into it. */
static PyObject *wrap(void *memory, const char *name)
{
    PyObject *capsule = memory ? PyCapsule_New(memory, name, free_capsule) : PyErr_NoMemory();
    if (!capsule)
        free(memory);
    return capsule;
}

static PyObject *new_splitter(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args))
{
    hz_deflate_splitter *splitter = malloc(sizeof *splitter);
    if (splitter)
        hz_deflate_init_splitter(splitter);
    return wrap(splitter, SPLITTER);
}

static PyObject *split_buffer(hz_deflate_splitter *splitter, const Py_buffer *data, size_t room,
                              bool is_last)
{
    hz_deflate_cut *cut = malloc(HZ_DEFLATE_CUT_SIZE_MAX);
    if (!cut)
        return PyErr_NoMemory();
    PyThreadState *thread = PyEval_SaveThread();
    hz_deflate_split(splitter, cut, data->buf, (size_t)data->len, room, is_last);
    PyEval_RestoreThread(thread);
    Py_ssize_t size = (Py_ssize_t)cut->size, bound = (Py_ssize_t)cut->bound;
    PyObject *streams = Py_None;
    if (cut->span_count) {
        /* A segment of small files has thousands of cuts, so each keeps only what it has used. */
        size_t used = hz_deflate_cut_size(cut->span_count, cut->window_size);
        void *kept = malloc(used);
        streams = wrap(kept ? memcpy(kept, cut, used) : NULL, CUT);
    } else {
        Py_IncRef(streams);
    }
    free(cut);
    return streams ? Py_BuildValue("nnN", size, bound, streams) : NULL;
}

static PyObject *split(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *capsule;
    Py_buffer data;
    Py_ssize_t room;
    int is_last;
    if (!PyArg_ParseTuple(args, "Oy*np", &capsule, &data, &room, &is_last))
        return NULL;
    hz_deflate_splitter *splitter = PyCapsule_GetPointer(capsule, SPLITTER);
    PyObject *result =
        splitter ? split_buffer(splitter, &data, room < 0 ? 0 : (size_t)room, is_last) : NULL;
    PyBuffer_Release(&data);
    return result;
}

static PyObject *recode_buffer(const Py_buffer *original, const hz_deflate_cut *cut, Py_buffer *out)
{
    if ((size_t)original->len != cut->size || (size_t)out->len < cut->bound) {
        PyErr_SetString(PyExc_ValueError, "the buffers do not have the sizes that the cut gives");
        return NULL;
    }
    void *workspace = malloc(hz_deflate_recode_workspace_size(cut));
    if (!workspace)
        return PyErr_NoMemory();
    PyThreadState *thread = PyEval_SaveThread();
    size_t size = hz_deflate_recode(out->buf, original->buf, cut, workspace);
    free(workspace);
    PyEval_RestoreThread(thread);
    return PyLong_FromSize_t(size);
}

static PyObject *recode(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *capsule;
    Py_buffer original, out;
    if (!PyArg_ParseTuple(args, "y*Ow*", &original, &capsule, &out))
        return NULL;
    const hz_deflate_cut *cut = PyCapsule_GetPointer(capsule, CUT);
    PyObject *result = cut ? recode_buffer(&original, cut, &out) : NULL;
    PyBuffer_Release(&original);
    PyBuffer_Release(&out);
    return result;
}

static PyObject *rebuild(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer recoded, out;
    if (!PyArg_ParseTuple(args, "y*w*", &recoded, &out))
        return NULL;
    PyObject *result;
    void *workspace = malloc(hz_deflate_rebuild_workspace_size());
    if (workspace) {
        PyThreadState *thread = PyEval_SaveThread();
        hz_status status = hz_deflate_rebuild(out.buf, (size_t)out.len, recoded.buf,
                                              (size_t)recoded.len, workspace);
        free(workspace);
        PyEval_RestoreThread(thread);
        result = PyLong_FromLong(status);
    } else {
        result = PyErr_NoMemory();
    }
    PyBuffer_Release(&recoded);
    PyBuffer_Release(&out);
    return result;
}

typedef struct {
    unsigned skipped_bits; /* of the first byte that was not used up */
    hz_deflate_sliding_inflater sliding;
} stream_inflater;

static PyObject *new_inflater(PyObject *Py_UNUSED(module), PyObject *args)
{
    int is_64;
    if (!PyArg_ParseTuple(args, "p", &is_64))
        return NULL;
    stream_inflater *stream = malloc(sizeof *stream);
    if (stream) {
        stream->sliding.filled = stream->skipped_bits = 0;
        hz_deflate_start_inflater(&stream->sliding.inflater, NULL, is_64);
    }
    return wrap(stream, INFLATER);
}

static PyObject *inflate_buffer(stream_inflater *stream, const Py_buffer *data)
{
    if (stream->skipped_bits && !data->len) {
        PyErr_SetString(PyExc_ValueError, "the data lacks the byte that was not used up");
        return NULL;
    }
    hz_deflate_reader in = {data->buf, (size_t)data->len, stream->skipped_bits};
    size_t added;
    PyThreadState *thread = PyEval_SaveThread();
    hz_deflate_outcome outcome = hz_deflate_inflate_more(&stream->sliding, &in, SIZE_MAX, &added);
    PyEval_RestoreThread(thread);
    if (outcome == HZ_DEFLATE_DONE)
        hz_deflate_read_padding(&in);
    stream->skipped_bits = in.position % 8;
    return Py_BuildValue("y#ni", stream->sliding.buffer + stream->sliding.filled - added,
                         (Py_ssize_t)added, (Py_ssize_t)(in.position / 8), (int)outcome);
}

static PyObject *inflate_some(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *capsule;
    Py_buffer data;
    if (!PyArg_ParseTuple(args, "Oy*", &capsule, &data))
        return NULL;
    stream_inflater *stream = PyCapsule_GetPointer(capsule, INFLATER);
    PyObject *result = stream ? inflate_buffer(stream, &data) : NULL;
    PyBuffer_Release(&data);
    return result;
}

static PyMethodDef functions[] = {
    {"new_splitter", new_splitter, METH_NOARGS, NULL},
    {"split", split, METH_VARARGS, NULL},
    {"recode", recode, METH_VARARGS, NULL},
    {"rebuild", rebuild, METH_VARARGS, NULL},
    {"new_inflater", new_inflater, METH_VARARGS, NULL},
    {"inflate", inflate_some, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "formats.native._deflate",
    .m_methods = functions,
};

PyMODINIT_FUNC PyInit__deflate(void) { return PyModuleDef_Init(&definition); }
