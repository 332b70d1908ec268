/* The repeats' part of formats.native._kernels. _kernels.pyi describes each function. */
#include "../stable_abi.h"

#include "index.h"

#define LISTED_MAX (HZ_SOURCES_MAX - HZ_FIRST_LISTED)

/* Raises ValueError unless the buffer has room for `count` items of `size` bytes, aligned. */
static bool holds(const Py_buffer *buffer, size_t count, size_t size)
{
    if ((size_t)buffer->len / size >= count && (!count || (uintptr_t)buffer->buf % 8 == 0))
        return true;
    PyErr_SetString(PyExc_ValueError, "a buffer is too small or not aligned");
    return false;
}

static bool is_content(const Py_buffer *content)
{
    if (content->len <= 1 << HZ_OFFSET_BITS)
        return true;
    PyErr_SetString(PyExc_ValueError, "the content does not fit a segment");
    return false;
}

/* The index comes as a tuple of buffers, one for each table. */
#define TABLES "(w*w*w*)"
#define EACH_OF(tables) &tables[0], &tables[1], &tables[2]

static bool as_index(hz_index *index, const Py_buffer tables[HZ_TIERS])
{
    for (unsigned tier = 0; tier < HZ_TIERS; tier++) {
        if (!holds(&tables[tier], 1, sizeof(hz_slot)))
            return false;
        index->tables[tier] = (hz_repeat_table){tables[tier].buf, tables[tier].len / sizeof(hz_slot) - 1};
    }
    return true;
}

static void release_tables(Py_buffer tables[HZ_TIERS])
{
    for (unsigned tier = 0; tier < HZ_TIERS; tier++)
        PyBuffer_Release(&tables[tier]);
}

static PyObject *find_anchors(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer content, anchors;
    if (!PyArg_ParseTuple(args, "y*w*", &content, &anchors))
        return NULL;
    size_t count = hz_anchor_count((size_t)content.len);
    bool is_valid = holds(&anchors, count, sizeof(hz_anchor));
    if (is_valid) {
        PyThreadState *thread = PyEval_SaveThread();
        hz_find_anchors(anchors.buf, content.buf, (size_t)content.len);
        PyEval_RestoreThread(thread);
    }
    PyBuffer_Release(&content);
    PyBuffer_Release(&anchors);
    return is_valid ? PyLong_FromSize_t(count * sizeof(hz_anchor)) : NULL;
}

static PyObject *index_anchors(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer anchors, tables[HZ_TIERS];
    hz_index index;
    unsigned segment;
    if (!PyArg_ParseTuple(args, "y*" TABLES "I", &anchors, EACH_OF(tables), &segment))
        return NULL;
    size_t count = (size_t)anchors.len / sizeof(hz_anchor);
    bool is_valid = holds(&anchors, count, sizeof(hz_anchor)) && as_index(&index, tables);
    if (is_valid) {
        PyThreadState *thread = PyEval_SaveThread();
        hz_index_anchors(&index, anchors.buf, count, segment);
        PyEval_RestoreThread(thread);
    }
    PyBuffer_Release(&anchors);
    release_tables(tables);
    return is_valid ? Py_BuildValue("") : NULL;
}

static PyObject *look_up_anchors(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer anchors, tables[HZ_TIERS], found;
    hz_index index;
    if (!PyArg_ParseTuple(args, "y*" TABLES "w*", &anchors, EACH_OF(tables), &found))
        return NULL;
    PyObject *result = NULL;
    size_t count = (size_t)anchors.len / sizeof(hz_anchor);
    if (holds(&anchors, count, sizeof(hz_anchor)) && holds(&found, count, sizeof(hz_slot)) &&
        as_index(&index, tables)) {
        hz_vote votes[HZ_VOTES];
        PyThreadState *thread = PyEval_SaveThread();
        size_t used = hz_look_up_anchors(found.buf, votes, &index, anchors.buf, count);
        PyEval_RestoreThread(thread);
        result = PyBytes_FromStringAndSize((const char *)votes, (Py_ssize_t)(used * sizeof *votes));
    }
    PyBuffer_Release(&anchors);
    release_tables(tables);
    PyBuffer_Release(&found);
    return result;
}

/* Returns how many of the buffers it has taken: all, unless it raises. */
static size_t take_sources(hz_source *sources, Py_buffer *buffers, PyObject *tuple)
{
    size_t taken = 0, count = hz_min((size_t)PyTuple_Size(tuple), LISTED_MAX);
    for (; taken < count; taken++) {
        PyObject *item = PyTuple_GetItem(tuple, (Py_ssize_t)taken);
        if (!PyArg_ParseTuple(item, "Iy*", &sources[taken].segment, &buffers[taken]))
            break;
        sources[taken].stored = buffers[taken].buf;
        sources[taken].size = (uint32_t)hz_min((size_t)buffers[taken].len, 1 << HZ_OFFSET_BITS);
    }
    return taken;
}

static PyObject *cut_repeats(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer content, anchors, found, tables[HZ_TIERS], repeats, buffers[LISTED_MAX];
    hz_index index;
    hz_source sources[LISTED_MAX];
    hz_cutting job = {.listed = sources};
    PyObject *listed, *result = NULL;
    if (!PyArg_ParseTuple(args, "w*y*y*" TABLES "IO!w*", &content, &anchors, &found,
                          EACH_OF(tables), &job.segment, &PyTuple_Type, &listed, &repeats))
        return NULL;
    job.anchors = anchors.buf;
    job.found = found.buf;
    job.repeats = repeats.buf;
    job.repeat_room = (size_t)repeats.len / sizeof(hz_repeat);
    job.listed_count = take_sources(sources, buffers, listed);
    size_t count = hz_anchor_count((size_t)content.len);
    if (!PyErr_Occurred() && is_content(&content) && holds(&anchors, count, sizeof(hz_anchor)) &&
        holds(&found, count, sizeof(hz_slot)) && as_index(&index, tables) &&
        holds(&repeats, job.repeat_room, sizeof(hz_repeat))) {
        PyThreadState *thread = PyEval_SaveThread();
        size_t stored = hz_cut_repeats(content.buf, (size_t)content.len, &index, &job, &count);
        PyEval_RestoreThread(thread);
        result = Py_BuildValue("nn", (Py_ssize_t)stored, (Py_ssize_t)count);
    }
    while (job.listed_count)
        PyBuffer_Release(&buffers[--job.listed_count]);
    PyBuffer_Release(&content);
    PyBuffer_Release(&anchors);
    PyBuffer_Release(&found);
    release_tables(tables);
    PyBuffer_Release(&repeats);
    return result;
}

static PyObject *resolve_repeats(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer repeats, sizes, runs;
    unsigned content_size;
    if (!PyArg_ParseTuple(args, "y*y*Iw*", &repeats, &sizes, &content_size, &runs))
        return NULL;
    PyObject *result = NULL;
    size_t count = (size_t)repeats.len / sizeof(hz_repeat);
    size_t source_count = hz_min((size_t)sizes.len / sizeof(uint32_t), HZ_SOURCES_MAX);
    if (holds(&repeats, count, sizeof(hz_repeat)) && holds(&runs, 2 * count + 1, sizeof(hz_run)) &&
        holds(&sizes, HZ_FIRST_LISTED, sizeof(uint32_t)))
        result = PyLong_FromSsize_t(
            hz_resolve_repeats(runs.buf, repeats.buf, count, sizes.buf, source_count, content_size));
    PyBuffer_Release(&repeats);
    PyBuffer_Release(&sizes);
    PyBuffer_Release(&runs);
    return result;
}

static PyObject *copy_runs(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer content, runs, stored;
    unsigned source;
    if (!PyArg_ParseTuple(args, "w*y*Iy*", &content, &runs, &source, &stored))
        return NULL;
    PyObject *result = NULL;
    size_t count = (size_t)runs.len / sizeof(hz_run);
    if (holds(&runs, count, sizeof(hz_run))) {
        PyThreadState *thread = PyEval_SaveThread();
        bool fits = hz_copy_runs(content.buf, (size_t)content.len, runs.buf, count, source,
                                 stored.buf, (size_t)stored.len);
        PyEval_RestoreThread(thread);
        result = PyBool_FromLong(fits);
    }
    PyBuffer_Release(&content);
    PyBuffer_Release(&runs);
    PyBuffer_Release(&stored);
    return result;
}

PyMethodDef hz_repeat_functions[] = {
    {"find_anchors", find_anchors, METH_VARARGS, NULL},
    {"index_anchors", index_anchors, METH_VARARGS, NULL},
    {"look_up_anchors", look_up_anchors, METH_VARARGS, NULL},
    {"cut_repeats", cut_repeats, METH_VARARGS, NULL},
    {"resolve_repeats", resolve_repeats, METH_VARARGS, NULL},
    {"copy_runs", copy_runs, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
