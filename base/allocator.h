#pragma once

#include <malloc.h>
#include <sys/prctl.h>

namespace vdisk::inline base {

// Has malloc keep the pages of large buffers. Otherwise each request of 1 MiB faults its memory
// in afresh, which costs several times the copy. The caches are filled by whichever thread misses,
// so with more than one arena, each would grow to their size. Call once, before starting threads.
inline void tune_allocator() {
  ::mallopt(M_ARENA_MAX, 1);              // NOLINT(concurrency-mt-unsafe)
  ::mallopt(M_MMAP_THRESHOLD, 4 << 20);   // NOLINT(concurrency-mt-unsafe)
  ::mallopt(M_TRIM_THRESHOLD, 16 << 20);  // NOLINT(concurrency-mt-unsafe)
}

// For a process that a loop device may be waiting on: keeps its allocations from waiting in turn
// for that device's writeback. Call before starting threads. Only root may, and only root can
// make a loop device.
inline void allocate_without_writeback() { ::prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0); }

}  // namespace vdisk::inline base
