// How far this process is from its limits on descriptors, threads and memory. A server checks this
// before it accepts a client, so that its existing clients never run into a limit.
#pragma once

#include <cstdint>

#include "base/result.h"

namespace vdisk::inline base {

struct Headroom {
  uint64_t descriptors = 0;
  uint64_t threads = 0;
  uint64_t memory = 0;  // In bytes.
};

// Fails with kExhausted, naming the limit, unless the process could use `wanted` on top of what it
// uses now. Not all limits on threads can be read, so it really starts that many for a moment.
Status check_headroom(const Headroom& wanted);

// The most descriptors that the process may have open.
uint64_t descriptor_limit();
// Raises that limit as far as the process may, up to 524,288.
void raise_descriptor_limit();

// The least of the machine's memory, the limits of the process's cgroups, and its address space.
uint64_t memory_limit();

}  // namespace vdisk::inline base
