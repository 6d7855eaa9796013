#include <fcntl.h>
#include <sys/mman.h>

#include <cerrno>
#include <cstdlib>

#include "base/stream_io.h"
#include "base/text.h"
#include "cli/image_io.h"
#include "cli/progress.h"

namespace vdisk::cli {
namespace {

// Puts a stream's head back in front of it.
Status rejoin(Input& input) {
  const UniqueFd head(::memfd_create("head", MFD_CLOEXEC));
  VDISK_TRY(write_all(head.get(), input.head, "to memory"));
  const UniqueFd rest = std::move(input.fd);
  auto joining = VDISK_TRY(Child::start({"cat", "/proc/self/fd/3", "-"},
                                        {.in = rest.get(), .third = head.get()}, input.fd));
  input.producers.push_back(std::move(joining));
  return {};
}

}  // namespace

Result<Input> unpack(Input input, const ImageFormat& compression) {
  if (!input.size) VDISK_TRY(rejoin(input));
  if (input.size && ::lseek(input.fd.get(), 0, SEEK_SET) != 0) return fail_errno(errno, input.name);
  std::vector<std::string> command{std::string(compression.name), "--decompress", "--stdout"};
  if (compression.name == "zstd") command.emplace_back("--long=31");
  UniqueFd unpacked;
  auto unpacking = VDISK_TRY(Child::start(command, {.in = input.fd.get()}, unpacked));
  input.producers.insert(input.producers.begin(), std::move(unpacking));
  input.fd.reset();
  return open_input(std::move(unpacked), std::move(input.name), std::move(input.producers));
}

Result<Input> spool(Input input) {
  const char* const given = std::getenv("TMPDIR");  // NOLINT(concurrency-mt-unsafe): no thread yet.
  const std::string folder = given != nullptr && *given != '\0' ? given : "/var/tmp";
  const std::string what =
      fmt::format("a temporary file in {} (set TMPDIR to move it)", quote(folder));
  std::string path = folder + "/vdisk-XXXXXX";
  UniqueFd file(::mkostemp(path.data(), O_CLOEXEC));
  if (const int number = errno; !file) return fail_errno(number, "cannot make " + what);
  ::unlink(path.c_str());

  std::string name = input.name;
  const auto source = raw_source(std::move(input));
  Progress progress("unpacking");
  while (const auto chunk = VDISK_TRY(source->next())) {
    progress.update(chunk->offset, std::nullopt);
    if (all_zero(chunk->bytes)) continue;
    ::lseek(file.get(), static_cast<off_t>(chunk->offset), SEEK_SET);
    VDISK_TRY(write_all(file.get(), chunk->bytes, what));
  }
  if (::ftruncate(file.get(), static_cast<off_t>(source->size())) != 0)
    return fail_errno(errno, what);
  ::lseek(file.get(), 0, SEEK_SET);
  return open_input(std::move(file), std::move(name), {});
}

}  // namespace vdisk::cli
