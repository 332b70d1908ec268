/* Reports how far the encoding of a frame has come, in a word that another thread may read. */
#ifndef HZ_PROGRESS_H
#define HZ_PROGRESS_H

#include <stdatomic.h>

#include "common.h"

/* A task that moves `position` from `start` to `end`. All three count bytes of a frame's
 * content. */
typedef struct {
    _Atomic uint32_t *position; /* NULL if the task is not reported */
    uint32_t start, end;
} hz_progress;

#define HZ_NO_PROGRESS ((hz_progress){NULL, 0, 0})

/* Returns the position at which `done` out of `total` of the task is done. */
HZ_INLINE uint32_t hz_position_after(hz_progress task, size_t done, size_t total)
{
    return task.start + (uint32_t)((uint64_t)(task.end - task.start) * done / total);
}

/* Reports that `done` out of `total` of the task is done. The position never moves back. */
HZ_INLINE void hz_report(hz_progress task, size_t done, size_t total)
{
    if (task.position && hz_position_after(task, done, total) > *task.position)
        atomic_store_explicit(task.position, hz_position_after(task, done, total),
                              memory_order_relaxed);
}

/* Returns a step of the task that goes from the current position to `end`. */
HZ_INLINE hz_progress hz_progress_until(hz_progress task, uint32_t end)
{
    uint32_t now = task.position ? *task.position : 0;
    return (hz_progress){task.position, now, (uint32_t)hz_max(now, end)};
}

/* Returns a step of the task that takes so many percent of what is left of it. */
HZ_INLINE hz_progress hz_progress_share(hz_progress task, unsigned percent)
{
    hz_progress left = hz_progress_until(task, task.end);
    return hz_progress_until(task, hz_position_after(left, percent, 100));
}

#endif
