#pragma once

#include <malloc.h>

namespace vdisk::inline base {

// Has malloc keep the pages of large buffers. Otherwise each request of 1 MiB faults its memory
// in afresh, which costs several times the copy. Call once, before starting threads.
inline void keep_large_buffers() {
  ::mallopt(M_MMAP_THRESHOLD, 4 << 20);
  ::mallopt(M_TRIM_THRESHOLD, 16 << 20);
}

}  // namespace vdisk::inline base
