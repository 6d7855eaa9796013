// The two interfaces of this folder. An import reads a disk's bytes from a Source, and an export
// writes them to a Sink. Both move node::Chunks in order, and whatever no chunk covers is zero.
//
// open_image.h makes the Source for whatever a user gives. The functions below are defined in
// file_sink.cc (raw), qemu_image.cc (qcow2, VMDK and so on) and nbd_image.cc (NBD exports).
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
  // Returns the size if it is known already. A stream's size may show only at its end.
  virtual std::optional<uint64_t> known_size() = 0;
};

class Sink : public node::ImageSink {
 public:
  // Call it after the last chunk. It completes the image and makes it durable. A new file gets its
  // name only now.
  virtual Status finish() = 0;
};

// Creates an image in one of qemu's formats, which must be a regular file. In all of these
// functions, `force` allows existing data to be overwritten.
Result<std::unique_ptr<Sink>> open_qemu_sink(const std::string& path, const ImageFormat& format,
                                             bool force);
// `path` may also be a block device, a pipe, or "-" for standard output.
Result<std::unique_ptr<Sink>> open_raw_sink(const std::string& path, bool force);

bool is_nbd_uri(const std::string& text);
Result<std::unique_ptr<Source>> open_nbd_source(const std::string& uri);
Result<std::unique_ptr<Sink>> open_nbd_sink(const std::string& uri, bool force);
// These speak NBD over a socket that is connected already. The sink writes no zeroes, so its export
// must read as all zeroes to begin with.
Result<std::unique_ptr<Source>> open_nbd_source(UniqueFd socket, const std::string& name);
Result<std::unique_ptr<Sink>> open_blank_nbd_sink(UniqueFd socket, const std::string& name);

// The errors that the sinks share: the target exists, or it is smaller than the disk.
Failure needs_force(const std::string& name);
Status check_target_size(const std::string& name, uint64_t capacity, uint64_t size);

}  // namespace vdisk::cli
