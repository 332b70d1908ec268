#include "index.h"

/* A segment that finds no place after a few tries goes uncounted. */
static void add_vote(hz_vote votes[HZ_VOTES], uint32_t segment, uint32_t anchors)
{
    for (uint32_t attempt = 0; attempt < 8; attempt++) {
        hz_vote *vote = &votes[(segment + attempt * 61) % HZ_VOTES];
        if (vote->anchors == 0 || vote->segment == segment) {
            *vote = (hz_vote){segment, vote->anchors + anchors};
            return;
        }
    }
}

void hz_index_anchors(const hz_index *index, const hz_anchor *anchors, size_t count,
                      uint32_t segment)
{
    for (size_t number = 0; number < count; number++) {
        hz_fetch_slot_ahead(index, anchors, number, count);
        hz_anchor anchor = anchors[number];
        size_t offset = number * HZ_ANCHOR_BLOCK + anchor % HZ_ANCHOR_BLOCK;
        if (anchor >= HZ_ANCHOR_BLOCK) /* the fingerprint of zeros is 0, and they need no source */
            hz_index_anchor(index, anchor, segment, offset);
    }
}

size_t hz_look_up_anchors(hz_slot *found, hz_vote votes[HZ_VOTES], const hz_index *index,
                          const hz_anchor *anchors, size_t count)
{
    memset(votes, 0, HZ_VOTES * sizeof *votes);
    for (size_t number = 0; number < count; number++) {
        hz_fetch_slot_ahead(index, anchors, number, count);
        hz_anchor anchor = anchors[number];
        found[number] = 0;
        for (unsigned tier = 0; tier < hz_tiers_of(anchor); tier++) {
            hz_slot slot = *hz_slot_of(index, anchor, tier);
            if (hz_slot_is_for(slot, anchor)) {
                found[number] = slot;
                /* It also stands for its neighbours, which the table before has forgotten. */
                add_vote(votes, hz_slot_segment(slot), 1u << HZ_TIER_STEP_BITS * tier);
                break;
            }
        }
    }
    size_t used = 0;
    for (size_t number = 0; number < HZ_VOTES; number++) {
        if (votes[number].anchors)
            votes[used++] = votes[number];
    }
    return used;
}
