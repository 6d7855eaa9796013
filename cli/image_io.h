// The outside ends of import and export.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "base/unique_fd.h"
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
};

// `path` may be "-".
Result<Input> open_input(const std::string& path);
std::unique_ptr<Source> raw_source(Input input);
Result<std::unique_ptr<Sink>> open_raw_sink(const std::string& path, bool force);

bool is_nbd_uri(const std::string& text);
Result<std::unique_ptr<Source>> open_nbd_source(const std::string& uri);
Result<std::unique_ptr<Sink>> open_nbd_sink(const std::string& uri, bool force);

// For the sinks.
Failure needs_force(const std::string& name);
Status check_room(const std::string& name, uint64_t room, uint64_t size);

}  // namespace vdisk::cli
