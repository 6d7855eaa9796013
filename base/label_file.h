// A label is a small, versioned, checksummed text file that says what a folder is, such as a store
// or a drive. See docs/internals/formats.md.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/file_system.h"
#include "base/ids.h"

namespace vdisk::inline base {

struct LabelFormat {
  std::string_view kind;  // Such as "store".
  uint64_t version;       // The version to write, or the newest one to read.
};

// A list of keys and values. A key may repeat, and a value may hold any bytes.
class Label {
 public:
  void add(std::string key, std::string value);
  void add_id(std::string key, uint64_t id);

  std::vector<std::string> all(std::string_view key) const;
  // Returns zero unless the key occurs exactly once, with a well-formed id.
  uint64_t id(std::string_view key) const;

  // The version that a decoded label had.
  uint64_t version() const { return version_; }

  std::string encode(LabelFormat format) const;
  // Fails with kUnsupported for a newer version, and with kCorrupt for any other problem. `path` is
  // only for the error message.
  static Result<Label> decode(LabelFormat format, std::string_view text, const std::string& path);
  static Result<Label> read(FileSystem& files, LabelFormat format, const std::string& path);

 private:
  std::vector<std::pair<std::string, std::string>> fields_;
  uint64_t version_ = 0;
};

}  // namespace vdisk::inline base
