#include "blockdev/catalog/validation.h"

#include "base/text.h"

namespace vdisk::blockdev {

Status check_size(uint64_t size) {
  if (size <= vdiskmap::kMaxDiskSize) return {};
  return fail(Code::kInvalid, "{} bytes is too large: a disk has at most {}", size,
              format_size(vdiskmap::kMaxDiskSize));
}

}  // namespace vdisk::blockdev
