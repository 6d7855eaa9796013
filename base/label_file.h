// A small, versioned, checksummed text file that says what a folder is. See docs/formats.md.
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
  uint64_t version;       // The one written, and the newest read.
};

// Keys may repeat. Values are any bytes.
class Label {
 public:
  void add(std::string key, std::string value);
  void add_id(std::string key, uint64_t id);

  std::vector<std::string> all(std::string_view key) const;
  // Zero if absent or malformed.
  uint64_t id(std::string_view key) const;

  std::string encode(LabelFormat format) const;
  // kUnsupported for a newer version, else kCorrupt. `path` is for the message.
  static Result<Label> decode(LabelFormat format, std::string_view text, const std::string& path);
  static Result<Label> read(FileSystem& files, LabelFormat format, const std::string& path);

 private:
  std::vector<std::pair<std::string, std::string>> fields_;
};

}  // namespace vdisk::inline base
