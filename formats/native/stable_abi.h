/* Includes Python.h for the stable ABI: a module that is built with any later version's headers
 * runs on 3.11. Free-threaded Python has no such ABI, so there it is built for that one version. */
#ifndef HZ_STABLE_ABI_H
#define HZ_STABLE_ABI_H

#include <pyconfig.h> /* for Py_GIL_DISABLED */

#ifndef Py_GIL_DISABLED
#define Py_LIMITED_API 0x030B0000
#endif
#define PY_SSIZE_T_CLEAN
#include <Python.h>

/* From 3.13 the headers ignore PY_SSIZE_T_CLEAN, and name the functions that in 3.11 refuse every
 * `#` format. Those that take one remain in the stable ABI. */
#if defined(Py_LIMITED_API) && PY_VERSION_HEX >= 0x030D0000
PyAPI_FUNC(int) _PyArg_ParseTuple_SizeT(PyObject *, const char *, ...);
PyAPI_FUNC(PyObject *) _Py_BuildValue_SizeT(const char *, ...);
#define PyArg_ParseTuple _PyArg_ParseTuple_SizeT
#define Py_BuildValue _Py_BuildValue_SizeT
#endif

/* From 3.12 these may take no reference, which 3.11 needs. Return Py_NewRef(Py_None) instead. */
#undef Py_RETURN_NONE
#undef Py_RETURN_TRUE
#undef Py_RETURN_FALSE

#endif
