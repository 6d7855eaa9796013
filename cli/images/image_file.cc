#include "cli/images/image_file.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <cerrno>

#include "base/stream_io.h"
#include "base/text.h"

namespace vdisk::cli {
namespace {

class FileSource final : public Source {
 public:
  explicit FileSource(ImageFile file) : file_(std::move(file)), whole_size_(file_.whole_size()) {}

  Result<std::optional<node::Chunk>> next() override {
    if (done_ == data_end_) find_data();
    if (done_ == file_.size) {
      if (file_.whole_size() != whole_size_) return changed();
      return std::nullopt;
    }
    buffer_.resize(std::min(node::kMaxChunk, data_end_ - done_));
    if (seek(done_, SEEK_SET) < 0) return changed();
    if (VDISK_TRY(read_all(file_.fd->get(), buffer_, file_.name)) < buffer_.size())
      return changed();
    return node::Chunk{std::exchange(done_, done_ + buffer_.size()), buffer_};
  }
  uint64_t size() override { return file_.size; }
  std::optional<uint64_t> known_size() override { return file_.size; }

 private:
  // Both the argument and the result count from the start of the range.
  off_t seek(uint64_t offset, int whence) const {
    const off_t found = ::lseek(file_.fd->get(), static_cast<off_t>(file_.offset + offset), whence);
    return found < 0 ? found : found - static_cast<off_t>(file_.offset);
  }

  // Moves done_ and data_end_ to the next run of data. If the kernel cannot tell holes from data,
  // all the rest counts as data.
  void find_data() {
    data_end_ = file_.size;
    const off_t data = seek(done_, SEEK_DATA);
    if (data < 0) {
      if (errno == ENXIO) done_ = file_.size;
      return;
    }
    done_ = std::min<uint64_t>(data, file_.size);
    if (const off_t hole = seek(done_, SEEK_HOLE); hole > data) {
      data_end_ = std::min<uint64_t>(hole, file_.size);
    }
  }

  Failure changed() const {
    return fail(Code::kIo, "{} changed size while being read; stop what writes it, then try again",
                file_.name);
  }

  const ImageFile file_;
  const uint64_t whole_size_;
  std::string buffer_;
  uint64_t done_ = 0;
  uint64_t data_end_ = 0;
};

}  // namespace

Result<std::string> ImageFile::read(uint64_t from, size_t length) const {
  if (from >= size) return std::string();
  std::string bytes(std::min<uint64_t>(length, size - from), '\0');
  if (::lseek(fd->get(), static_cast<off_t>(offset + from), SEEK_SET) < 0)
    return fail_errno(errno, name);
  bytes.resize(VDISK_TRY(read_all(fd->get(), bytes, name)));
  return bytes;
}

uint64_t ImageFile::whole_size() const { return ::lseek(fd->get(), 0, SEEK_END); }

std::string ImageFile::proc_path() const {
  return fmt::format("/proc/{}/fd/{}", ::getpid(), fd->get());
}

Result<ImageFile> whole_file(UniqueFd fd, std::string name, std::string path) {
  const off_t size = ::lseek(fd.get(), 0, SEEK_END);
  if (size < 0) return fail_errno(errno, name);
  return ImageFile{std::make_shared<const UniqueFd>(std::move(fd)), 0, static_cast<uint64_t>(size),
                   std::move(name), std::move(path)};
}

Result<ImageFile> open_image_file(const std::string& path) {
  const std::string name = quote(path);
  // Check the type first, since opening a FIFO could hang, and opening a character device could
  // have side effects.
  if (struct stat status{};
      ::stat(path.c_str(), &status) == 0 && !S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode)) {
    return fail(Code::kIo, "{} is neither a file nor a block device", name);
  }
  UniqueFd fd(::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY));
  if (const int number = errno; !fd) return fail_errno(number, "cannot open " + name);
  return whole_file(std::move(fd), name, path);
}

Result<ImageFile> memory_file(std::string_view bytes, uint64_t size) {
  const std::string name = "a file in memory";
  UniqueFd fd(::memfd_create("image", MFD_CLOEXEC | MFD_ALLOW_SEALING));
  if (!fd || ::ftruncate(fd.get(), static_cast<off_t>(size)) != 0) return fail_errno(errno, name);
  VDISK_TRY(write_all(fd.get(), bytes, name));
  return whole_file(std::move(fd), name, "");
}

std::unique_ptr<Source> file_source(ImageFile file) {
  return std::make_unique<FileSource>(std::move(file));
}

}  // namespace vdisk::cli
