// How far this process is from its limits on descriptors, threads and memory. A server checks
// before it takes on a client, so that those that it has already never meet a limit.
#pragma once

#include <cstdint>

#include "base/result.h"

namespace vdisk::inline base {

struct Headroom {
  uint64_t descriptors = 0;
  uint64_t threads = 0;
  uint64_t memory = 0;  // In bytes.
};

// kExhausted, naming the limit, unless the process could take that much more. Threads have several
// limits that cannot all be read, so it starts that many for a moment.
Status check_headroom(const Headroom& wanted);

// The most descriptors that the process may have open.
uint64_t descriptor_limit();
// Raises that limit as far as the process may, up to 65,536.
void raise_descriptor_limit();

// The least of the machine's memory, the limits of the process's cgroups, and its address space.
uint64_t memory_limit();

}  // namespace vdisk::inline base
