#include "node/folder/reconversion.h"

namespace vdisk::node {
namespace {

constexpr const char* kReconvertNote = "/reconvert";

}  // namespace

Status note_reconversion(FileSystem& files, const std::string& folder) {
  VDISK_TRY(files.open(folder + kReconvertNote, OpenMode::kOverwrite));
  return files.sync_folder(folder);
}

Reconversion::Reconversion(FileSystem& files, std::string folder, vdiskmap::StoreFormat& format)
    : files_(files), folder_(std::move(folder)), format_(format) {
  format_.set_in_doubt(!files_.info(folder_ + kReconvertNote).is(Code::kNotFound));
}

Status Reconversion::note() {
  const MutexLock lock(mutex_);
  VDISK_TRY(note_reconversion(files_, folder_));
  format_.set_in_doubt(true);
  return {};
}

Status Reconversion::carry_out(bool locked_out) {
  const MutexLock lock(mutex_);
  if (!format_.is_in_doubt()) return {};
  if (locked_out || VDISK_TRY(format_.writes_version2())) VDISK_TRY(format_.reconvert());
  format_.set_in_doubt(false);
  // If the note stays, the next start converts the store once more, which is harmless.
  best_effort(files_.remove(folder_ + kReconvertNote));
  return {};
}

}  // namespace vdisk::node
