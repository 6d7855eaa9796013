#pragma once

#include <memory>
#include <string>

#include "cli/images/image_io.h"

namespace vdisk::cli {

// Bytes that can be read in any order: a file, a block device, or a range of either.
struct ImageFile {
  std::shared_ptr<const UniqueFd> fd;
  uint64_t offset = 0;
  uint64_t size = 0;
  std::string name;  // For messages.
  // The path that the file names in the image are relative to. In an archive, the member's name.
  std::string path;

  // Falls short only at the end.
  Result<std::string> read(uint64_t from, size_t length) const;
  Result<std::string> head() const { return read(0, kHeadSize); }
  Result<std::string> last_sector() const { return read(size < 512 ? 0 : size - 512, 512); }
  // The size of all that `fd` holds.
  uint64_t whole_size() const;
  // Leads a child process to the very file that was opened, whatever its name has become.
  std::string proc_path() const;
};

// All of a regular file or block device.
Result<ImageFile> whole_file(UniqueFd fd, std::string name, std::string path);
Result<ImageFile> open_image_file(const std::string& path);
// A file in memory that holds `bytes`, and then zeroes up to `size`.
Result<ImageFile> memory_file(std::string_view bytes, uint64_t size);

// Skips holes.
std::unique_ptr<Source> file_source(ImageFile file);

}  // namespace vdisk::cli
