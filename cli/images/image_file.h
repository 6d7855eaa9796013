// An image that allows random access. qemu's formats and 7z can be read only from such a file, so a
// stream that has one of them is first copied (see scratch.h).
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
  // The file names that the image contains, such as its backing file's, are relative to this path.
  // In an archive, it is the member's name.
  std::string path;

  // Returns fewer than `length` bytes only at the end of the range.
  Result<std::string> read(uint64_t from, size_t length) const;
  Result<std::string> head() const { return read(0, kHeadSize); }
  Result<std::string> last_sector() const { return read(size < 512 ? 0 : size - 512, 512); }
  // The size of the whole file behind `fd`, of which this may be only a range.
  uint64_t whole_size() const;
  // A path in /proc by which a child process can open this same file, even if the file has been
  // renamed or has no name.
  std::string proc_path() const;
};

// Makes an ImageFile that spans all of a regular file or block device.
Result<ImageFile> whole_file(UniqueFd fd, std::string name, std::string path);
Result<ImageFile> open_image_file(const std::string& path);
// A file in memory that holds `bytes`, and then zeroes up to `size`.
Result<ImageFile> memory_file(std::string_view bytes, uint64_t size);

// Reads `file` from start to end, skipping its holes. It fails if the file's size changes
// meanwhile.
std::unique_ptr<Source> file_source(ImageFile file);

}  // namespace vdisk::cli
