#include "base/file_system.h"

#include "base/text.h"

namespace vdisk::inline base {

Result<size_t> File::read(uint64_t offset, std::span<char> buffer) {
  const iovec part{buffer.data(), buffer.size()};
  return read_parts(offset, {&part, 1});
}

Status File::write(uint64_t offset, std::string_view bytes) {
  const iovec part{const_cast<char*>(bytes.data()), bytes.size()};
  return write_parts(offset, {&part, 1});
}

Status FileSystem::make_empty_file(const std::string& path) {
  VDISK_TRY(open(path, OpenMode::kCreateNew));
  return {};
}

Status FileSystem::check_writable(const std::string& folder) {
  VDISK_TRY(info(folder));
  return {};
}

std::shared_ptr<FileSystem> FileSystem::share() { return {std::shared_ptr<void>(), this}; }

bool is_shortage(const Error& error) {
  return error.code == Code::kExhausted || error.code == Code::kNoSpace;
}

size_t size_of(std::span<const iovec> parts) {
  size_t size = 0;
  for (const iovec& part : parts) size += part.iov_len;
  return size;
}

std::string parent_of(const std::string& path) {
  const size_t slash = path.rfind('/');
  if (slash == std::string::npos) return ".";
  return slash == 0 ? "/" : path.substr(0, slash);
}

bool is_within(const std::string& path, const std::string& folder) {
  return (path + "/").starts_with(folder + "/");
}

Result<std::string> read_file(FileSystem& files, const std::string& path, size_t limit) {
  const auto file = VDISK_TRY(files.open(path, OpenMode::kRead));
  const uint64_t size = VDISK_TRY(file->size());
  if (size > limit) return fail(Code::kCorrupt, "{} is too long to be vdisk's", quote(path));
  std::string content(size, '\0');
  const size_t length = VDISK_TRY(file->read(0, content));
  content.resize(length);
  return content;
}

Status replace_file(FileSystem& files, const std::string& path, const std::string& scratch,
                    std::string_view content) {
  const auto file = VDISK_TRY(files.open(scratch, OpenMode::kOverwrite));
  VDISK_TRY(file->write(0, content));
  VDISK_TRY(file->sync());
  VDISK_TRY(files.rename(scratch, path));
  return files.sync_folder(parent_of(path));
}

Status make_folders(FileSystem& files, const std::string& path) {
  const std::string parent = parent_of(path);
  if (files.info(parent).is(Code::kNotFound)) VDISK_TRY(make_folders(files, parent));
  VDISK_TRY(files.make_folder(path));
  // A parent that we may not read is not ours, and whoever made the folder in it has synced it.
  Status synced = files.sync_folder(parent);
  return synced.is(Code::kDenied) ? Status() : synced;
}

Result<std::vector<std::string>> contents_of(FileSystem& files, const std::string& folder) {
  if (files.info(folder).is(Code::kNotFound)) return std::vector<std::string>();
  auto names = VDISK_TRY(files.list(folder));
  std::erase(names, "lost+found");
  return names;
}

}  // namespace vdisk::inline base
