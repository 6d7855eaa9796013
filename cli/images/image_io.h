// The outside ends of import and export.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "base/unique_fd.h"
#include "cli/images/image_format.h"
#include "node/control/image_stream.h"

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

// For a regular file, to be.
Result<std::unique_ptr<Sink>> open_qemu_sink(const std::string& path, const ImageFormat& format,
                                             bool force);
Result<std::unique_ptr<Sink>> open_raw_sink(const std::string& path, bool force);

bool is_nbd_uri(const std::string& text);
Result<std::unique_ptr<Source>> open_nbd_source(const std::string& uri);
Result<std::unique_ptr<Sink>> open_nbd_sink(const std::string& uri, bool force);
// Over a connected socket. The sink is for an export that reads as zeroes already.
Result<std::unique_ptr<Source>> open_nbd_source(UniqueFd socket, const std::string& name);
Result<std::unique_ptr<Sink>> open_blank_nbd_sink(UniqueFd socket, const std::string& name);

// For the sinks.
Failure needs_force(const std::string& name);
Status check_free_space(const std::string& name, uint64_t room, uint64_t size);

}  // namespace vdisk::cli
