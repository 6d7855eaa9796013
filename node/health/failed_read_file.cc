#include "node/health/failed_read_file.h"

#include <sstream>

#include "node/folder/store_label.h"

namespace vdisk::node {

FailedReadFile::FailedReadFile(FileSystem& files, const std::string& folder,
                               blockdev::FailedReads& reads)
    : files_(files),
      path_(folder + "/" + kFailedReadFile),
      reads_(reads),
      saved_(read_file(files, path_, kMiB).value_or("")) {
  std::istringstream lines(saved_);
  blockdev::FailedReads::Read read;
  while (lines >> read.disk.value >> read.offset >> read.length && lines.get() == ' ' &&
         std::getline(lines, read.snapshot)) {
    reads_.note(read);
  }
}

void FailedReadFile::save() {
  std::string text;
  for (const blockdev::FailedReads::Read& read : reads_.list())
    text += fmt::format("{} {} {} {}\n", read.disk.value, read.offset, read.length, read.snapshot);
  if (text == saved_) return;
  const Status stored =
      text.empty() ? files_.remove(path_) : replace_file(files_, path_, path_ + ".new", text);
  if (stored || (text.empty() && stored.is(Code::kNotFound))) saved_ = std::move(text);
}

}  // namespace vdisk::node
