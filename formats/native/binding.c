/* Makes the kernels the Python module formats.native._kernels. _kernels.pyi describes each
 * function. */
#include "stable_abi.h"

#include "cpu.h"
#include "frame/frame.h"
#include "huffman/stream.h"
#include "recovery/field.h"

/* Raises ValueError unless the caller kept its side of the contract. */
static bool require(bool condition, const char *message)
{
    if (!condition)
        PyErr_SetString(PyExc_ValueError, message);
    return condition;
}

/* Here and below, the cast makes a negative size too large. */
static bool is_content_size(Py_ssize_t size)
{
    return require((size_t)size <= HZ_FRAME_MAX, "the content does not fit a frame");
}

static bool is_level(int level)
{
    return require(level >= 0 && level <= HZ_LEVEL_MAX, "no such level");
}

static bool is_stream_count(Py_ssize_t count)
{
    return require((size_t)count <= HZ_STREAM_MAX, "the symbols do not fit a stream");
}

static bool is_workspace(const Py_buffer *workspace, size_t size)
{
    return require((size_t)workspace->len >= size &&
                       (uintptr_t)workspace->buf % HZ_WORKSPACE_ALIGNMENT == 0,
                   "the workspace is too small or not aligned");
}

static PyObject *frame_bound(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "n", &size) || !is_content_size(size))
        return NULL;
    return PyLong_FromSize_t(hz_frame_bound((size_t)size));
}

static PyObject *encoder_workspace_size(PyObject *Py_UNUSED(module), PyObject *args)
{
    int level;
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "in", &level, &size) || !is_level(level) || !is_content_size(size))
        return NULL;
    return PyLong_FromSize_t(hz_encoder_workspace_size((unsigned)level, (size_t)size));
}

static PyObject *decoder_workspace_size(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "n", &size) || !is_content_size(size))
        return NULL;
    return PyLong_FromSize_t(hz_decoder_workspace_size((size_t)size));
}

/* A held Py_buffer cannot be freed or resized, so the GIL can go. It can still be written to, and
 * the caller must see that nothing does: the encoder counts bytes, and later trusts its counts. */
static PyObject *encode_frame(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer content, out, workspace;
    int level;
    if (!PyArg_ParseTuple(args, "y*w*iw*", &content, &out, &level, &workspace))
        return NULL;
    PyObject *result = NULL;
    size_t content_size = (size_t)content.len;
    if (is_level(level) && is_content_size(content.len) &&
        require((size_t)out.len >= hz_frame_bound(content_size),
                "the buffer is too small for the frame") &&
        is_workspace(&workspace, hz_encoder_workspace_size((unsigned)level, content_size))) {
        PyThreadState *thread = PyEval_SaveThread();
        size_t size =
            hz_frame_encode(out.buf, content.buf, content_size, (unsigned)level, workspace.buf);
        PyEval_RestoreThread(thread);
        result = PyLong_FromSize_t(size);
    }
    PyBuffer_Release(&content);
    PyBuffer_Release(&out);
    PyBuffer_Release(&workspace);
    return result;
}

static PyObject *decode_frame(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer frame, out, workspace;
    if (!PyArg_ParseTuple(args, "y*w*w*", &frame, &out, &workspace))
        return NULL;
    PyObject *result = NULL;
    if (is_workspace(&workspace, hz_decoder_workspace_size(0))) {
        PyThreadState *thread = PyEval_SaveThread();
        hz_status status = hz_frame_decode(out.buf, (size_t)out.len, frame.buf, (size_t)frame.len,
                                           workspace.buf, (size_t)workspace.len);
        PyEval_RestoreThread(thread);
        result = PyLong_FromLong(status);
    }
    PyBuffer_Release(&frame);
    PyBuffer_Release(&out);
    PyBuffer_Release(&workspace);
    return result;
}

static PyObject *encode_stream(PyObject *Py_UNUSED(module), PyObject *args)
{
    const uint8_t *symbols;
    Py_ssize_t count;
    if (!PyArg_ParseTuple(args, "y#", &symbols, &count) || !is_stream_count(count))
        return NULL;
    uint8_t *out = PyMem_Malloc(hz_stream_bound((size_t)count));
    if (!out)
        return PyErr_NoMemory();
    size_t size = hz_stream_encode(out, symbols, (size_t)count);
    PyObject *result = PyBytes_FromStringAndSize((const char *)out, (Py_ssize_t)size);
    PyMem_Free(out);
    return result;
}

static PyObject *decode_stream(PyObject *Py_UNUSED(module), PyObject *args)
{
    const uint8_t *data;
    Py_ssize_t size, count;
    if (!PyArg_ParseTuple(args, "y#n", &data, &size, &count) || !is_stream_count(count))
        return NULL;
    uint8_t *symbols = PyMem_Malloc((size_t)count);
    if (!symbols)
        return PyErr_NoMemory();
    Py_ssize_t consumed = hz_stream_decode(symbols, (size_t)count, data, (size_t)size);
    /* After a failure the symbols may hold old memory, so none are handed out. */
    PyObject *result = Py_BuildValue("y#n", symbols, consumed < 0 ? 0 : count, consumed);
    PyMem_Free(symbols);
    return result;
}

static PyObject *histogram(PyObject *Py_UNUSED(module), PyObject *args)
{
    const uint8_t *symbols;
    Py_ssize_t count;
    if (!PyArg_ParseTuple(args, "y#", &symbols, &count) ||
        !require((uint64_t)count <= UINT32_MAX, "there are too many symbols to count at once"))
        return NULL;
    uint32_t counts[HZ_SYMBOLS];
    hz_histogram(counts, symbols, (size_t)count);
    return PyBytes_FromStringAndSize((const char *)counts, sizeof counts);
}

/* Reads up to HZ_SYMBOLS counts, and holds them to what hz_code_lengths takes. */
static bool read_counts(uint32_t counts[HZ_SYMBOLS], PyObject *sequence, Py_ssize_t size, int limit)
{
    size_t total = 0, used = 0;
    for (Py_ssize_t symbol = 0; symbol < size; symbol++) {
        PyObject *item = PySequence_GetItem(sequence, symbol);
        size_t count = item ? PyLong_AsSize_t(item) : 0;
        Py_XDECREF(item);
        if (PyErr_Occurred() ||
            !require(count < ((size_t)1 << 24) - total, "the counts are too large"))
            return false;
        counts[symbol] = (uint32_t)count;
        total += count;
        used += count > 0;
    }
    return require(limit >= 1 && limit <= HZ_MAX_CODE_LENGTH && used <= (size_t)1 << limit,
                   "no code fits the limit");
}

static PyObject *code_lengths(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *sequence;
    int limit;
    if (!PyArg_ParseTuple(args, "Oi", &sequence, &limit))
        return NULL;
    uint32_t counts[HZ_SYMBOLS] = {0};
    Py_ssize_t size = PySequence_Size(sequence);
    if (size < 0 || !require(size <= HZ_SYMBOLS, "too many symbols") ||
        !read_counts(counts, sequence, size, limit))
        return NULL;
    uint8_t lengths[HZ_SYMBOLS];
    hz_code_lengths(lengths, counts, (unsigned)limit);
    PyObject *bytes = PyBytes_FromStringAndSize((const char *)lengths, size);
    PyObject *result = bytes ? PySequence_List(bytes) : NULL;
    Py_XDECREF(bytes);
    return result;
}

static PyObject *add_products(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer sums;
    const uint8_t *row, *factors;
    Py_ssize_t size, count;
    if (!PyArg_ParseTuple(args, "w*y#y#", &sums, &row, &size, &factors, &count))
        return NULL;
    bool fits = require(count > 0 && sums.len % count == 0 && sums.len / count == size,
                        "there is not one row of sums for each factor");
    if (fits) {
        PyThreadState *thread = PyEval_SaveThread();
        hz_add_products(sums.buf, row, (size_t)size, factors, (size_t)count);
        PyEval_RestoreThread(thread);
    }
    PyBuffer_Release(&sums);
    return fits ? Py_NewRef(Py_None) : NULL;
}

static PyObject *variants(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args))
{
    PyObject *names = PyList_New(hz_variant_count());
    for (unsigned index = 0; names && index < hz_variant_count(); index++) {
        PyObject *name = PyUnicode_FromString(hz_variant_name((hz_variant_id)index));
        if (!name || PyList_SetItem(names, index, name) < 0)
            Py_CLEAR(names);
    }
    return names;
}

static PyObject *variant(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args))
{
    return PyUnicode_FromString(hz_variant_name(hz_variant()));
}

static PyObject *use_variant(PyObject *Py_UNUSED(module), PyObject *args)
{
    const char *name;
    if (!PyArg_ParseTuple(args, "s", &name) ||
        !require(hz_use_variant(name), "this CPU runs no such variant"))
        return NULL;
    return Py_NewRef(Py_None);
}

static PyMethodDef functions[] = {
    {"frame_bound", frame_bound, METH_VARARGS, NULL},
    {"encoder_workspace_size", encoder_workspace_size, METH_VARARGS, NULL},
    {"decoder_workspace_size", decoder_workspace_size, METH_VARARGS, NULL},
    {"encode_frame", encode_frame, METH_VARARGS, NULL},
    {"decode_frame", decode_frame, METH_VARARGS, NULL},
    {"encode_stream", encode_stream, METH_VARARGS, NULL},
    {"decode_stream", decode_stream, METH_VARARGS, NULL},
    {"histogram", histogram, METH_VARARGS, NULL},
    {"code_lengths", code_lengths, METH_VARARGS, NULL},
    {"add_products", add_products, METH_VARARGS, NULL},
    {"variants", variants, METH_NOARGS, NULL},
    {"variant", variant, METH_NOARGS, NULL},
    {"use_variant", use_variant, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

extern PyMethodDef hz_repeat_functions[]; /* in repeats/binding.c */
extern PyMethodDef hz_delta_functions[];  /* in delta/binding.c */

static int add_repeat_functions(PyObject *module)
{
    if (PyModule_AddFunctions(module, hz_delta_functions))
        return -1;
    return PyModule_AddFunctions(module, hz_repeat_functions);
}

static PyModuleDef_Slot slots[] = {{Py_mod_exec, add_repeat_functions}, {0, NULL}};

static PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "formats.native._kernels",
    .m_methods = functions,
    .m_slots = slots,
};

PyMODINIT_FUNC PyInit__kernels(void) { return PyModuleDef_Init(&definition); }
