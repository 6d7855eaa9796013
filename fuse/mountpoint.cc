#include "fuse/mountpoint.h"

#include <mntent.h>
#include <sys/vfs.h>

#include <array>
#include <cerrno>
#include <cstdio>
#include <filesystem>

#include "base/child.h"
#include "base/file_system.h"
#include "base/text.h"

namespace vdisk::fuse {
namespace {

// Makes the path absolute and follows its symbolic links. It neither stats the folder nor looks
// into it, since both fail if a dead mount is there.
Result<std::string> resolve_mountpoint(const std::string& folder) {
  std::filesystem::path path = std::filesystem::path(folder).lexically_normal();
  for (int links = 0; links < 40; ++links) {
    if (!path.has_filename()) path = path.parent_path();
    if (path.empty() || path.filename() == "." || path.filename() == "..") break;
    path = VDISK_TRY(absolute_path(parent_of(path), "folder")) / path.filename();
    std::error_code no_link;
    const auto target = std::filesystem::read_symlink(path, no_link);
    if (no_link) return path.string();
    path = path.parent_path() / target;
  }
  return absolute_path(path, "folder");
}

bool is_our_mount(const std::string& path) {
  const std::unique_ptr<FILE, int (*)(FILE*)> table(::setmntent("/proc/self/mounts", "re"),
                                                    ::endmntent);
  bool ours = false;
  mntent entry{};
  std::array<char, 16384> strings{};
  while (table && ::getmntent_r(table.get(), &entry, strings.data(), strings.size()) != nullptr) {
    if (entry.mnt_dir == path) ours = std::string_view(entry.mnt_type) == "fuse.vdisk";
  }
  return ours;
}

Status clear_dead_mount(const std::string& path) {
  if (!is_our_mount(path)) return {};
  if (struct statfs status{};
      ::statfs(path.c_str(), &status) == 0 || (errno != ENOTCONN && errno != ECONNABORTED)) {
    return fail(Code::kBusy, "{} is a vdisk mount already; use it, or give another folder",
                quote(path));
  }
  // Unmount lazily (-z), since files of the dead mount may still be open.
  const auto unmounting = VDISK_TRY(Child::start({"fusermount3", "-u", "-z", "--", path}, {}));
  return unmounting->wait();
}

}  // namespace

Result<std::string> prepare_mountpoint(const std::string& folder, const std::string& store) {
  std::string path = VDISK_TRY(resolve_mountpoint(folder));
  if (const int number = ::access("/dev/fuse", R_OK | W_OK) == 0 ? 0 : errno) {
    return fail(Code::kDenied, "{}; load the fuse module, and let this user open it",
                fail_errno(number, "cannot open /dev/fuse").value().message);
  }
  VDISK_TRY(clear_dead_mount(path));

  const auto files = make_posix_file_system();
  if (const auto info = files->info(path); !info || !info->is_folder) {
    return fail(Code::kNotFound, "{} is not a folder; make an empty one to mount at", quote(path));
  }
  if (is_within(path, VDISK_TRY(absolute_path(store, "store")))) {
    return fail(Code::kRefused, "{} is within the store; mount at another folder", quote(path));
  }
  if (!VDISK_TRY(contents_of(*files, path)).empty()) {
    return fail(Code::kRefused, "{} is not empty, and a mount would hide its files; give another",
                quote(path));
  }
  return path;
}

}  // namespace vdisk::fuse
