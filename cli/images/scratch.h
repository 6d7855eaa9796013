#pragma once

#include <functional>
#include <optional>

#include "cli/images/input.h"

namespace vdisk::cli {

// Temporary copies of streams, for the formats that cannot be read in order. The files have no
// names, so a name from an archive never becomes a path, and nothing is left however the process
// ends. A share of the file system's free space is always left to the store and to others.
class Scratch {
 public:
  // `before_first_copy` may refuse the work before it takes long.
  explicit Scratch(std::function<Status()> before_first_copy);

  // The input as a file that qemu can read, which is a copy only if it has to be.
  Result<ImageFile> to_file(Input& input);
  // Zeroes take no space in the copy.
  Result<ImageFile> copy(Input& input);
  // Fails if `size` more bytes of the input would not fit.
  Status check_free_space(const Input& input, uint64_t size);

 private:
  Result<UniqueFd> make_file() const;
  std::string description() const;

  std::function<Status()> before_first_copy_;
  std::string folder_;
  std::optional<uint64_t> kept_free_;
};

}  // namespace vdisk::cli
