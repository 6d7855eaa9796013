// Process-wide settings of memory allocation, for a server to make at its start.
#pragma once

#include <malloc.h>
#include <sys/prctl.h>

namespace vdisk::inline base {

// Makes malloc keep the pages of large buffers. Otherwise each request of 1 MiB faults its memory
// in afresh, which costs several times as much as copying the data. It also limits malloc to one
// arena: the caches are filled by whichever thread misses, so every arena would grow to their full
// size. Call it once, before starting threads.
inline void tune_allocator() {
  ::mallopt(M_ARENA_MAX, 1);              // NOLINT(concurrency-mt-unsafe)
  ::mallopt(M_MMAP_THRESHOLD, 4 << 20);   // NOLINT(concurrency-mt-unsafe)
  ::mallopt(M_TRIM_THRESHOLD, 16 << 20);  // NOLINT(concurrency-mt-unsafe)
}

// For a process that serves a loop device. Without this, an allocation could wait for that device's
// writeback, which in turn waits for this process. Call it before starting threads. It works only
// for root, but only root can make a loop device.
inline void allocate_without_writeback() { ::prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0); }

}  // namespace vdisk::inline base
