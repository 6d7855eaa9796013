#include <fcntl.h>
#include <rocksdb/db.h>
#include <unistd.h>

#include <cerrno>
#include <map>

#include "base/text.h"
#include "metastore/rocks_file_check_internal.h"
#include "metastore/synced_mark.h"

namespace vdisk::metastore {
namespace {

// The files that the next open needs, each with the least size that it may have.
std::map<std::string, uint64_t> needed_files(rocksdb::DB& db, WrittenFiles& written,
                                             const std::string& folder) {
  const WrittenFiles::Latest latest = written.latest();
  std::map<std::string, uint64_t> needed{{folder + "/CURRENT", 1},
                                         {latest.log.path, latest.log.size},
                                         {latest.manifest.path, latest.manifest.size}};
  needed.erase("");
  std::vector<rocksdb::LiveFileMetaData> tables;
  db.GetLiveFilesMetaData(&tables);
  for (const auto& table : tables) needed.emplace(folder + table.name, table.size);
  return needed;
}

// Asks the kernel for the permissions, since a trial write would hang on a frozen file system.
Status check_access(const std::string& path, int mode) {
  if (::faccessat(AT_FDCWD, path.c_str(), mode, AT_EACCESS) == 0) return {};
  const int number = errno;
  if (number != EACCES && number != EPERM && number != EROFS) return {};
  return fail_errno(number,
                    quote(path) + ((mode & W_OK) != 0 ? " is read-only" : " is unreadable"));
}

}  // namespace

Status check_files(FileSystem& files, rocksdb::DB& db, WrittenFiles& written,
                   const std::string& folder) {
  Status usable = check_access(folder, R_OK | W_OK | X_OK);
  if (usable) usable = check_access(SyncedMark::path_in(folder), R_OK | W_OK);
  for (const auto& [path, size] : needed_files(db, written, folder)) {
    if (usable) usable = check_access(path, R_OK);
    if (!usable) break;
    const auto info = files.info(path);
    if ((info && info->size >= size) || info.is(Code::kExhausted)) continue;
    // RocksDB may have replaced the file since the list was made.
    if (!needed_files(db, written, folder).contains(path)) continue;
    return fail(Code::kCorrupt,
                "the metadata would not open after a restart, since {} is {}; keep the server "
                "running, and export or send the disks now",
                quote(path),
                info                       ? "cut short or replaced"
                : info.is(Code::kNotFound) ? "missing"
                                           : "out of reach");
  }
  if (usable) return {};
  return fail(usable.error().code,
              "the metadata would not open after a restart, and may stop taking changes: {}; "
              "restore its permissions, or remount it",
              usable.error().message);
}

}  // namespace vdisk::metastore
