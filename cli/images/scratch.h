// Temporary files for an import, in $TMPDIR or else /var/tmp.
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
  // `before_first_copy` runs once, before any long copy. If it fails, so does the copy. An import
  // uses it to find out early that the disk's name is taken.
  explicit Scratch(std::function<Status()> before_first_copy);

  // Returns the input as a file that qemu can read. It makes a copy only if it has to.
  Result<ImageFile> to_file(Input& input);
  // Copies the input to a temporary file, leaving holes for the chunks that are all zeroes.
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
