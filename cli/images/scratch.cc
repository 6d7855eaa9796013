#include "cli/images/scratch.h"

#include <fcntl.h>
#include <sys/statvfs.h>

#include <cerrno>
#include <cstdlib>

#include "base/stream_io.h"
#include "base/text.h"
#include "cli/reports/progress.h"

namespace vdisk::cli {

Scratch::Scratch(std::function<Status()> before_first_copy)
    : before_first_copy_(std::move(before_first_copy)) {
  const char* const given = std::getenv("TMPDIR");  // NOLINT(concurrency-mt-unsafe): none is set.
  folder_ = given != nullptr && *given != '\0' ? given : "/var/tmp";
}

std::string Scratch::description() const {
  return fmt::format("a temporary file in {} (set TMPDIR to move it)", quote(folder_));
}

Status Scratch::check_free_space(const Input& input, uint64_t size) {
  struct statvfs status{};
  if (::statvfs(folder_.c_str(), &status) != 0) {
    const int number = errno;
    return fail_errno(number, "cannot make " + description());
  }
  const uint64_t total = status.f_blocks * status.f_frsize;
  const uint64_t free = status.f_bavail * status.f_frsize;
  if (total == 0) return {};  // The file system does not say.
  // Keep half of the free space, up to 8 GiB. But keep at least an eighth of the file system, up to
  // 256 MiB, which is more than a store on it needs in order to accept writes.
  if (!kept_free_)
    kept_free_ = std::max(std::min(free / 2, 8 * kGiB), std::min(total / 8, 256 * kMiB));
  if (free >= *kept_free_ && size <= free - *kept_free_) return {};
  return fail(Code::kNoSpace,
              "there is no room to unpack {} in {}, where {} of space must stay free; set TMPDIR "
              "to a folder with more room",
              input.name(), quote(folder_), format_size(*kept_free_));
}

Result<UniqueFd> Scratch::make_file() const {
  UniqueFd file(::open(folder_.c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0600));
  if (file) return file;
  std::string path = folder_ + "/vdisk-XXXXXX";
  file.reset(::mkostemp(path.data(), O_CLOEXEC));
  if (const int number = errno; !file) return fail_errno(number, "cannot make " + description());
  ::unlink(path.c_str());
  return file;
}

Result<ImageFile> Scratch::to_file(Input& input) {
  // qemu can be given a range of a file only in whole sectors.
  if (const auto& file = input.file(); file && (file->offset == 0 || file->size % 512 == 0))
    return *file;
  return copy(input);
}

Result<ImageFile> Scratch::copy(Input& input) {
  if (before_first_copy_) VDISK_TRY(std::exchange(before_first_copy_, nullptr)());
  UniqueFd file = VDISK_TRY(make_file());
  const std::string what = description();
  Progress progress("unpacking");
  while (const auto chunk = VDISK_TRY(input.next())) {
    progress.update(chunk->offset, input.known_size());
    if (all_zero(chunk->bytes)) continue;
    VDISK_TRY(check_free_space(input, chunk->bytes.size()));
    if (::lseek(file.get(), static_cast<off_t>(chunk->offset), SEEK_SET) < 0)
      return fail_errno(errno, what);
    VDISK_TRY(write_all(file.get(), chunk->bytes, what));
  }
  if (::ftruncate(file.get(), static_cast<off_t>(input.size())) != 0)
    return fail_errno(errno, what);
  return whole_file(std::move(file), input.name(), input.names().file_name);
}

}  // namespace vdisk::cli
