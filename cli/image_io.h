// The outside ends of import and export.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/child.h"
#include "base/unique_fd.h"
#include "cli/image_format.h"
#include "node/image_stream.h"

namespace vdisk::cli {

class Source : public node::ImageSource {
 public:
  // None for a stream, whose size shows only at its end.
  virtual std::optional<uint64_t> known_size() = 0;
};

class Sink : public node::ImageSink {
 public:
  // After the last chunk. Makes the image whole and durable; a new file appears only now.
  virtual Status finish() = 0;
};

// A file, block device or pipe, open for reading, whose first bytes have been looked at.
struct Input {
  UniqueFd fd;
  std::string name;              // For messages.
  std::optional<uint64_t> size;  // None if it cannot seek.
  std::string head;              // Without a size, these are gone from `fd`.
  // The programs that fill `fd`, the last first. Its end counts only if they succeed.
  std::vector<std::unique_ptr<Child>> producers;
};

// `path` may be "-".
Result<Input> open_input(const std::string& path);
Result<Input> open_input(UniqueFd fd, std::string name,
                         std::vector<std::unique_ptr<Child>> producers);
std::unique_ptr<Source> raw_source(Input input);
// Leaves out the last sector if it is the footer of a fixed VHD, which is otherwise a raw image.
std::unique_ptr<Source> without_vhd_footer(std::unique_ptr<Source> raw);
// For a regular file, to be.
Result<std::unique_ptr<Sink>> open_qemu_sink(const std::string& path, const ImageFormat& format,
                                             bool force);
Result<std::unique_ptr<Sink>> open_raw_sink(const std::string& path, bool force);

// What a compressed input holds, as a stream.
Result<Input> unpack(Input input, const ImageFormat& compression);
// A stream's bytes in a nameless temporary file, for a format that cannot be read in order.
Result<Input> spool(Input input);

// `input` can seek. Files that the image names are read only if `follow_from` is given: it is the
// path that their names are relative to, or empty for none.
Result<std::unique_ptr<Source>> open_qemu_source(Input input, const ImageFormat& format,
                                                 const std::optional<std::string>& follow_from);

bool is_nbd_uri(const std::string& text);
Result<std::unique_ptr<Source>> open_nbd_source(const std::string& uri);
Result<std::unique_ptr<Sink>> open_nbd_sink(const std::string& uri, bool force);
// Over a connected socket. The sink is for an export that reads as zeroes already.
Result<std::unique_ptr<Source>> open_nbd_source(UniqueFd socket, const std::string& name);
Result<std::unique_ptr<Sink>> open_blank_nbd_sink(UniqueFd socket, const std::string& name);

// For the sinks.
Failure needs_force(const std::string& name);
Status check_room(const std::string& name, uint64_t room, uint64_t size);

}  // namespace vdisk::cli
