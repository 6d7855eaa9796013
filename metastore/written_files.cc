#include "metastore/written_files.h"

namespace vdisk::metastore {

WrittenFiles::Latest WrittenFiles::latest() {
  const MutexLock lock(mutex_);
  return latest_;
}

uint64_t WrittenFiles::logs() {
  const MutexLock lock(mutex_);
  return latest_.logs;
}

void WrittenFiles::begin_log(const std::string& path) {
  const MutexLock lock(mutex_);
  latest_.log = {path, 0};
  ++latest_.logs;
}

void WrittenFiles::note_append(const std::string& path, uint64_t size) {
  const MutexLock lock(mutex_);
  if (path == latest_.log.path) latest_.log.size = size;
}

void WrittenFiles::note_manifest(const std::string& path, uint64_t size) {
  const MutexLock lock(mutex_);
  latest_.manifest = {path, size};
}

}  // namespace vdisk::metastore
