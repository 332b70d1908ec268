/* The index from anchors to stored bytes: three tables without chains, in which a new anchor
 * takes an old one's slot. The first gets every anchor, the second one in 32 and the third one in
 * 1,024, so the longer a repeat is, the further back it is found. */
#ifndef HZ_INDEX_H
#define HZ_INDEX_H

#include "repeats.h"

enum { HZ_TIER_STEP_BITS = 5, HZ_CHECK_BITS = 14, HZ_OFFSET_BITS = 26 };

/* An anchor's bits, from the lowest: 8 of place, the check, those that give the tiers, and at the
 * top the slot. */
HZ_INLINE unsigned hz_tiers_of(hz_anchor anchor)
{
    uint64_t bits = anchor >> (8 + HZ_CHECK_BITS) | 1u << HZ_TIER_STEP_BITS * (HZ_TIERS - 1);
    return 1 + (unsigned)__builtin_ctzll(bits) / HZ_TIER_STEP_BITS;
}

HZ_INLINE hz_slot *hz_slot_of(const hz_index *index, hz_anchor anchor, unsigned tier)
{
    const hz_repeat_table *table = &index->tables[tier];
    return &table->slots[anchor >> 43 & table->mask];
}

/* Never 0, which is an empty slot. */
HZ_INLINE uint64_t hz_check_of(hz_anchor anchor)
{
    return hz_max(anchor >> 8 & ((1u << HZ_CHECK_BITS) - 1), 1);
}

/* The format has at most 2^24 segments of 2^26 bytes. */
HZ_INLINE hz_slot hz_make_slot(hz_anchor anchor, uint32_t segment, size_t offset)
{
    return ((uint64_t)segment << HZ_OFFSET_BITS | offset) << HZ_CHECK_BITS | hz_check_of(anchor);
}

HZ_INLINE bool hz_slot_is_for(hz_slot slot, hz_anchor anchor)
{
    return (slot & ((1u << HZ_CHECK_BITS) - 1)) == hz_check_of(anchor);
}

HZ_INLINE uint32_t hz_slot_segment(hz_slot slot) { return slot >> (HZ_CHECK_BITS + HZ_OFFSET_BITS); }

HZ_INLINE uint32_t hz_slot_offset(hz_slot slot)
{
    return slot >> HZ_CHECK_BITS & ((1u << HZ_OFFSET_BITS) - 1);
}

HZ_INLINE void hz_index_anchor(const hz_index *index, hz_anchor anchor, uint32_t segment,
                               size_t offset)
{
    for (unsigned tier = 0; tier < hz_tiers_of(anchor); tier++)
        *hz_slot_of(index, anchor, tier) = hz_make_slot(anchor, segment, offset);
}

/* Nearly every slot misses the caches, so it is asked for some anchors before its turn. */
HZ_INLINE void hz_fetch_slot_ahead(const hz_index *index, const hz_anchor *anchors, size_t number,
                                   size_t count)
{
    __builtin_prefetch(hz_slot_of(index, anchors[hz_min(number + 24, count - 1)], 0));
}

#endif
