#include <string>
#include <string_view>

#include "base/text.h"
#include "metastore/rocks_status_internal.h"

namespace vdisk::metastore {
namespace {

// RocksDB keeps only the text of some errors, so kExhausted passes through it as this phrase.
constexpr std::string_view kShortageText = "out of files or memory for now";

}  // namespace

Failure failure_of(const rocksdb::Status& status) {
  Code code = Code::kIo;
  if (status.IsCorruption()) code = Code::kCorrupt;
  if (status.IsNoSpace()) code = Code::kNoSpace;
  const std::string text = status.ToString();
  if (text.find(kShortageText) != std::string::npos) code = Code::kExhausted;
  return fail(code, "metadata: {}", one_line(text));
}

rocksdb::IOStatus io_status_of(const Error& error) {
  if (error.code == Code::kNotFound) return rocksdb::IOStatus::PathNotFound(error.message);
  if (error.code == Code::kNoSpace) return rocksdb::IOStatus::NoSpace(error.message);
  if (error.code == Code::kExhausted)
    return rocksdb::IOStatus::IOError(fmt::format("{}: {}", kShortageText, error.message));
  return rocksdb::IOStatus::IOError(error.message);
}

}  // namespace vdisk::metastore
